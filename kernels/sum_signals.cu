// Signals as running sums of whole numbers; see rstsf_gpu/_backends/signals.py.
// A block takes one signal of one series, and each of its threads a stretch of the points.

constexpr int THREADS = 128;

extern "C" __global__ void sum_signals(
    const double* given,    // (n_series, n_channels, width)
    const int* lengths,     // (n_series,)
    const double* finest,   // (n_series,)
    const int* channels,    // (n_signals, 2)
    const double* weights,  // (n_signals, 2)
    i64 n_series, int n_channels, int width,
    i64* sums,              // (n_signals, width + 1, n_series)
    double* units           // (n_signals, n_series)
) {
    __shared__ i64 totals[THREADS];
    const i64 k = blockIdx.x / n_series, s = blockIdx.x % n_series;
    const double* a = given + (s * n_channels + channels[2 * k]) * width;
    const double* b = given + (s * n_channels + channels[2 * k + 1]) * width;
    const double a0 = a[0], b0 = b[0], a_weight = weights[2 * k], b_weight = weights[2 * k + 1];
    const bool is_pair = b_weight != 0;
    const auto value = [&](int t) {
        const double own = (a[t] - a0) * a_weight;
        return is_pair ? own + (b[t] - b0) * b_weight : own;
    };
    const int length = lengths[s], stretch = (width + THREADS - 1) / THREADS;
    const int first = min((int)threadIdx.x * stretch, width), end = min(first + stretch, width);

    double peak = 1e-200;
    for (int t = first; t < min(end, length); ++t) peak = fmax(peak, fabs(value(t)));
    const double unit = power_of_two_above(block_max(peak)) * finest[s], gain = 1 / unit;

    i64 own = 0;
    for (int t = first; t < min(end, length); ++t) own += __double2ll_rn(value(t) * gain);
    totals[threadIdx.x] = own;
    __syncthreads();
    i64 total = 0, before = 0;
    for (int i = 0; i < THREADS; ++i) {
        if (i == threadIdx.x) before = total;
        total += totals[i];
    }
    const i64 mean = __double2ll_rn((double)total / length);

    i64* column = sums + k * (width + 1) * n_series + s;
    if (threadIdx.x == 0) column[0] = 0, units[blockIdx.x] = unit;
    i64 sum = before - mean * min(first, length);
    for (int t = first; t < end; ++t) {
        if (t < length) sum += __double2ll_rn(value(t) * gain) - mean;
        column[(t + 1) * n_series] = sum;
    }
}
