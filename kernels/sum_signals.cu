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
    double* sums,           // (n_signals, width + 1, n_series)
    double* units           // (n_signals, n_series)
) {
    __shared__ double totals[THREADS];
    const i64 k = blockIdx.x / n_series, s = blockIdx.x % n_series;
    const double* a = given + (s * n_channels + channels[2 * k]) * width;
    const double* b = given + (s * n_channels + channels[2 * k + 1]) * width;
    const double a0 = a[0], b0 = b[0], a_weight = weights[2 * k], b_weight = weights[2 * k + 1];
    const auto value = [&](int t) { return (a[t] - a0) * a_weight + (b[t] - b0) * b_weight; };
    const int length = lengths[s], stretch = (width + THREADS - 1) / THREADS;
    const int first = min((int)threadIdx.x * stretch, width), end = min(first + stretch, width);

    double peak = 1e-200;
    for (int t = first; t < min(end, length); ++t) peak = fmax(peak, fabs(value(t)));
    const double unit = power_of_two_above(block_max(peak)) * finest[s], gain = 1 / unit;

    double own = 0;
    for (int t = first; t < min(end, length); ++t) own += rint(value(t) * gain);
    totals[threadIdx.x] = own;
    __syncthreads();
    double total = 0, before = 0;
    for (int i = 0; i < THREADS; ++i) {
        if (i == threadIdx.x) before = total;
        total += totals[i];
    }
    const double mean = rint(total / length);

    double* column = sums + k * (width + 1) * n_series + s;
    if (threadIdx.x == 0) column[0] = 0, units[blockIdx.x] = unit;
    double sum = before - mean * min(first, length);
    for (int t = first; t < end; ++t) {
        if (t < length) sum += rint(value(t) * gain) - mean;
        column[(t + 1) * n_series] = sum;
    }
}
