// The runs of a signal's change beyond each level; see rstsf_gpu/_backends/signals.py.
// A thread takes one job of one series, and follows all levels in registers.

// The sums over `lag` points, differenced `order` times.
__device__ inline double change_at(Column<double> sums, int t, int lag, int order) {
    double change = 0;
    int binomial = order % 2 ? 1 : -1;
    for (int i = 0; i < order + 2; ++i) {
        change += sums[t + i * lag] * binomial;
        binomial = -binomial * (order + 1 - i) / (i + 1);
    }
    return change;
}

struct Runs {
    int n_running, n_runs, run, longest, excess;
    i64 positions;
    __device__ void add(int position, int beyond) {
        run = beyond > 0 ? run + 1 : 0;
        n_runs += run == 1;
        longest = max(longest, run);
        if (beyond > 0) n_running += 1, positions += position, excess += beyond;
    }
};

extern "C" __global__ void count_runs(
    const double* sums,   // (n_signals, width + 1, n_series)
    const double* units,  // (n_signals, n_series)
    const int* lengths,   // (n_series,)
    const int* jobs,      // (n_jobs, 4)
    i64 n_series, int width, int n_jobs,
    float* features       // (n_jobs * N_RUN_FEATURES, n_series)
) {
    constexpr int levels[N_LEVELS] = LEVELS;
    const i64 j = thread_number() / n_series, s = thread_number() % n_series;
    if (j >= n_jobs) return;
    const i64 signal = jobs[4 * j + SIGNAL];
    const int order = jobs[4 * j + ORDER], lag = jobs[4 * j + LAG], step = jobs[4 * j + STEP];
    const Column<double> x{sums + signal * (width + 1) * n_series + s, n_series};
    const int last = lengths[s] - (order + 1) * lag, n_positions = last < 0 ? 0 : last / step + 1;

    double total = 0;
    for (int i = 0; i < n_positions; ++i) total += fabs(change_at(x, i * step, lag, order));
    const double count = max(n_positions, 1), gain = RESOLUTION * count / fmax(total, 1.0);
    Runs runs[N_LEVELS] = {};
    for (int i = 0; i < n_positions; ++i) {
        const int change = (int)(change_at(x, i * step, lag, order) * gain);
#pragma unroll
        for (int k = 0; k < N_LEVELS; ++k) runs[k].add(i, levels[k] >= 0 ? change - levels[k] : levels[k] - change);
    }

    float* out = features + j * N_RUN_FEATURES * n_series + s;
#pragma unroll
    for (int k = 0; k < N_LEVELS; ++k, out += N_RUN_STATISTICS * n_series) {
        const Runs& own = runs[k];
        out[SHARE * n_series] = (float)(own.n_running / count);
        out[POSITION * n_series] = own.n_running ? (float)((double)own.positions / own.n_running / count) : 0.5f;
        out[LONGEST * n_series] = (float)(own.longest / count);
        out[COUNT * n_series] = (float)(own.n_runs / count);
        out[EXCESS * n_series] = (float)(own.excess / (RESOLUTION * count));
    }
    const double size = total / count * units[signal * n_series + s] / lag;
    *out = size < TINY ? 0.0f : (float)size;
}
