// How much of a signal has each shape; see rstsf_gpu/_backends/signals.py.
// A thread takes one job of one series, and keeps its histogram in shared memory.

constexpr int THREADS = 64;

extern "C" __global__ void count_shapes(
    const i64* sums,        // (n_signals, width + 1, n_series)
    const int* lengths,     // (n_series,)
    const int* jobs,        // (n_jobs, 4)
    i64 n_series, int width, int n_jobs,
    float* features         // (n_jobs * N_WORDS, n_series)
) {
    __shared__ i64 totals[N_WORDS][THREADS];
    constexpr double cosines[N_BITS][N_MEANS] = COSINES;
    const i64 j = thread_number() / n_series, s = thread_number() % n_series;
    if (j >= n_jobs) return;
    const int order = jobs[4 * j + ORDER], lag = jobs[4 * j + LAG], step = jobs[4 * j + STEP];
    const Column<i64> x{sums + (i64)jobs[4 * j + SIGNAL] * (width + 1) * n_series + s, n_series};
    // The running sum of the signal, or that of its first difference.
    const auto edge = [&](int t) { return order ? x[t + 1] - x[t] : x[t]; };

    for (int word = 0; word < N_WORDS; ++word) totals[word][threadIdx.x] = 0;
    i64 whole = 0;
    for (int t = 0, last = lengths[s] - N_MEANS * lag - order; t <= last; t += step) {
        // Each cosine is even or odd about the middle, so the means enter in mirrored pairs.
        i64 coefficients[N_BITS] = {}, left = edge(t), right = edge(t + N_MEANS * lag);
#pragma unroll
        for (int i = 0; i < N_MEANS / 2; ++i) {
            const i64 next_left = edge(t + (i + 1) * lag), next_right = edge(t + (N_MEANS - 1 - i) * lag);
            const i64 early = next_left - left, late = right - next_right;
#pragma unroll
            for (int bit = 0; bit < N_BITS; ++bit) coefficients[bit] += (bit % 2 ? early + late : early - late) * (i64)cosines[bit][i];
            left = next_left, right = next_right;
        }
        int word = 0;
        i64 weight = 0;
#pragma unroll
        for (int bit = 0; bit < N_BITS; ++bit) {
            word |= (coefficients[bit] > 0) << bit;
            weight += llabs(coefficients[bit]);
        }
        totals[word][threadIdx.x] += weight;
        whole += weight;
    }
    for (int word = 0; word < N_WORDS; ++word)
        features[(j * N_WORDS + word) * n_series + s] = (float)sqrt(totals[word][threadIdx.x] / (double)max(whole, (i64)1));
}
