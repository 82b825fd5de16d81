// The runs of a signal's change beyond each level; see rstsf_gpu/_backends/signals.py.
// A thread takes one job of one series, and follows all levels in registers.

// The sums over `lag` points, differenced `order` times.
struct Change {
    Column<i64> sums;
    int lag, order, binomials[MAX_ORDER + 2];
    __device__ Change(Column<i64> sums, int lag, int order) : sums(sums), lag(lag), order(order) {
        binomials[0] = order % 2 ? 1 : -1;
#pragma unroll
        for (int i = 0; i <= MAX_ORDER; ++i) binomials[i + 1] = -binomials[i] * (order + 1 - i) / (i + 1);
    }
    __device__ i64 at(int t) const {
        i64 change = 0;
#pragma unroll
        for (int i = 0; i < MAX_ORDER + 2; ++i)
            if (i < order + 2) change += sums[t + i * lag] * binomials[i];
        return change;
    }
};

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
    const i64* sums,      // (n_signals, width + 1, n_series)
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
    const Change x({sums + signal * (width + 1) * n_series + s, n_series}, lag, order);
    const int last = lengths[s] - (order + 1) * lag, n_positions = last < 0 ? 0 : last / step + 1;

    i64 total = 0;
    for (int i = 0; i < n_positions; ++i) total += llabs(x.at(i * step));
    const double count = max(n_positions, 1), gain = RESOLUTION * count / max(total, (i64)1);
    Runs runs[N_LEVELS] = {};
    for (int i = 0; i < n_positions; ++i) {
        const int change = (int)(x.at(i * step) * gain);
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
