// How much of a signal has each shape; see rstsf_gpu/_backends/signals.py.
// A thread takes one job of one series, and keeps its histogram in shared memory.

constexpr int THREADS = 64;

extern "C" __global__ void count_shapes(
    const double* sums,     // (n_signals, width + 1, n_series)
    const int* lengths,     // (n_series,)
    const int* jobs,        // (n_jobs, 4)
    i64 n_series, int width, int n_jobs,
    float* features         // (n_jobs * N_WORDS, n_series)
) {
    __shared__ double totals[N_WORDS][THREADS];
    constexpr double cosines[N_BITS][N_MEANS] = COSINES;
    const i64 j = thread_number() / n_series, s = thread_number() % n_series;
    if (j >= n_jobs) return;
    const int order = jobs[4 * j + ORDER], lag = jobs[4 * j + LAG], step = jobs[4 * j + STEP];
    const Column<double> x{sums + (i64)jobs[4 * j + SIGNAL] * (width + 1) * n_series + s, n_series};
    // The running sum of the signal, or that of its first difference.
    const auto edge = [&](int t) { return order ? x[t + 1] - x[t] : x[t]; };

    for (int word = 0; word < N_WORDS; ++word) totals[word][threadIdx.x] = 0;
    double whole = 0;
    for (int t = 0, last = lengths[s] - N_MEANS * lag - order; t <= last; t += step) {
        double coefficients[N_BITS] = {}, left = edge(t);
#pragma unroll
        for (int i = 0; i < N_MEANS; ++i) {
            const double right = edge(t + (i + 1) * lag);
#pragma unroll
            for (int bit = 0; bit < N_BITS; ++bit) coefficients[bit] += (right - left) * cosines[bit][i];
            left = right;
        }
        int word = 0;
        double weight = 0;
#pragma unroll
        for (int bit = 0; bit < N_BITS; ++bit) {
            word |= (coefficients[bit] > 0) << bit;
            weight += fabs(coefficients[bit]);
        }
        totals[word][threadIdx.x] += weight;
        whole += weight;
    }
    for (int word = 0; word < N_WORDS; ++word)
        features[(j * N_WORDS + word) * n_series + s] = (float)sqrt(totals[word][threadIdx.x] / fmax(whole, 1.0));
}
