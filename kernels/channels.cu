// Mixtures of channels, their means over parts of a series, and their covariances.

// A thread writes one value. It adds the terms in order, as the CPU does.
extern "C" __global__ void mix_channels(
    const double* values,   // (n_series, n_channels, width)
    const double* levels,   // (n_channels,)
    const double* weights,  // (n_channels, n_channels)
    i64 size, int n_channels, int width,
    double* out             // as `values`
) {
    if (thread_number() >= size) return;
    const i64 row = thread_number() / width;
    const int k = (int)(row % n_channels);
    const double* source = values + (row - k) * width + thread_number() % width;
    weights += (i64)k * n_channels;
    double mixed = 0;
    if (weights[k] != 0)
        for (int c = 0; c < n_channels; c++) mixed += (source[(i64)c * width] - levels[c]) * weights[c];
    out[thread_number()] = limited(mixed);
}

__device__ inline int part_start(int part, int n_parts, int length) { return (int)((i64)part * length / n_parts); }

// A warp takes one part of one channel.
extern "C" __global__ void part_means(
    const double* given,  // (n_series, n_channels, width)
    const int* lengths,
    i64 size, int n_channels, int width, int n_parts,
    double* means         // (n_series, n_channels, n_parts)
) {
    if (warp_number() >= size) return;
    const i64 row = warp_number() / n_parts;
    const int part = (int)(warp_number() % n_parts), length = lengths[row / n_channels];
    const int start = part_start(part, n_parts, length);
    const int end = max(part_start(part + 1, n_parts, length), start + 1);
    const double* points = given + row * width;
    double sum = 0;
    for (int t = start + lane_number(); t < end; t += WARP) sum += points[t] - points[start];
    sum = warp_sum(sum);
    if (lane_number() == 0) means[warp_number()] = points[start] + sum / (end - start);
}

// A warp takes one pair of channels of one series.
extern "C" __global__ void covariances(
    const double* given,  // (n_series, n_channels, width)
    const int* lengths,
    const double* means,  // (n_series, n_channels, n_parts)
    i64 size, int n_channels, int width, int n_parts,
    double* out           // (n_series, n_channels, n_channels)
) {
    if (warp_number() >= size) return;
    const i64 a = warp_number() / n_channels, series = a / n_channels;
    const i64 b = series * n_channels + warp_number() % n_channels;
    if (b > a) return;
    const int length = lengths[series];
    double sum = 0;
    for (int part = 0; part < n_parts; part++) {
        const double mean_a = means[a * n_parts + part], mean_b = means[b * n_parts + part];
        const int end = part_start(part + 1, n_parts, length);
        for (int t = part_start(part, n_parts, length) + lane_number(); t < end; t += WARP)
            sum += (given[a * width + t] - mean_a) * (given[b * width + t] - mean_b);
    }
    sum = warp_sum(sum) / length;
    if (lane_number() == 0) out[warp_number()] = out[b * n_channels + a % n_channels] = sum;
}
