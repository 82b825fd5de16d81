// The index's time-major values and its pyramid of block summaries.

// A block turns one 32 x 32 tile in shared memory, so that reads and writes both coalesce.
extern "C" __global__ void transpose(
    const float* rows,  // (n_series, n_points)
    i64 n_series, int n_points,
    float* values       // (n_points, n_series)
) {
    __shared__ float tile[WARP][WARP + 1];  // the spare column avoids bank conflicts
    const int tiles_across = (n_points + WARP - 1) / WARP, lane = lane_number();
    const i64 s = (i64)(blockIdx.x / tiles_across) * WARP;
    const int t = blockIdx.x % tiles_across * WARP, n_warps = blockDim.x / WARP;
    for (int i = threadIdx.x / WARP; i < WARP; i += n_warps)
        if (s + i < n_series && t + lane < n_points) tile[i][lane] = rows[(s + i) * n_points + t + lane];
    __syncthreads();
    for (int i = threadIdx.x / WARP; i < WARP; i += n_warps)
        if (t + i < n_points && s + lane < n_series) values[(t + i) * n_series + s + lane] = tile[lane][i];
}

// A thread summarises BASE points of one series.
extern "C" __global__ void summarise_points(
    const float* values,
    i64 n_series, int n_blocks, i64 n_nodes,
    double* sums,     // (n_nodes, n_series)
    float* summaries  // (4, n_nodes, n_series)
) {
    if (thread_number() >= n_blocks * n_series) return;
    const i64 s = thread_number() % n_series;
    const int start = (int)(thread_number() / n_series) * BASE;
    const Column<float> series{values + s, n_series};
    float points[BASE], lowest = series[start], highest = lowest;
    double total = 0;
#pragma unroll
    for (int t = 0; t < BASE; ++t) {
        points[t] = series[start + t];
        total += points[t];
        lowest = fminf(lowest, points[t]);
        highest = fmaxf(highest, points[t]);
    }
    double squares = 0, trend = 0;
#pragma unroll
    for (int t = 0; t < BASE; ++t) {
        const double deviation = points[t] - total * (1.0 / BASE);
        squares += deviation * deviation;
        trend += deviation * (t - 0.5 * (BASE - 1));
    }
    const i64 at = node_of(start, BASE) * n_series + s, plane = n_nodes * n_series;
    sums[at] = total;
    summaries[SQUARES * plane + at] = (float)squares;
    summaries[TREND * plane + at] = (float)trend;
    summaries[LOWEST * plane + at] = lowest;
    summaries[HIGHEST * plane + at] = highest;
}

// A thread merges two blocks of `half` points of one series.
extern "C" __global__ void merge_halves(
    i64 n_series, int n_blocks, i64 n_nodes, int half,
    double* sums,
    float* summaries
) {
    if (thread_number() >= n_blocks * n_series) return;
    const int start = (int)(thread_number() / n_series) * 2 * half;
    const i64 at = node_of(start, 2 * half) * n_series + thread_number() % n_series;
    const i64 left = at - half / BASE * n_series, right = at + half / BASE * n_series;
    const i64 plane = n_nodes * n_series;
    float *squares = summaries + SQUARES * plane, *trends = summaries + TREND * plane;
    float *lowest = summaries + LOWEST * plane, *highest = summaries + HIGHEST * plane;
    const float gap = (float)(sums[right] - sums[left]);
    sums[at] = sums[left] + sums[right];
    squares[at] = squares[left] + squares[right] + gap * (gap * (0.5f / half));
    trends[at] = trends[left] + trends[right] + gap * (0.5f * half);
    lowest[at] = fminf(lowest[left], lowest[right]);
    highest[at] = fmaxf(highest[left], highest[right]);
}
