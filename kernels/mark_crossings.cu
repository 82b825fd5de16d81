// The index's last level: where each representation crosses its own mean.

// A thread takes one representation of one series, and reads its mean off the pyramid.
extern "C" __global__ void segment_means(
    const float* values, const double* sums,
    const int* bounds,  // (n_segments + 1,)
    i64 n_series, int n_segments,
    float* limits       // (n_segments, n_series): the means, rounded down
) {
    if (thread_number() >= n_segments * n_series) return;
    const i64 s = thread_number() % n_series, segment = thread_number() / n_series;
    limits[thread_number()] = __double2float_rd(
        interval_mean({values + s, n_series}, {sums + s, n_series}, bounds[segment], bounds[segment + 1]));
}

// A warp fills one word, a lane one bit: do points t and t + 1 lie on different sides?
extern "C" __global__ void mark_crossings(
    const float* rows,  // (n_series, n_points)
    const float* limits, const int* bounds,
    i64 n_series, int n_points, int n_segments, int n_words,
    i64* words          // (n_series, n_words), without their counts
) {
    const i64 s = warp_number() / n_words;
    if (s >= n_series) return;
    const int t = (int)(warp_number() % n_words) * WARP + lane_number();
    bool crossed = false;
    if (t + 1 < n_points) {
        int segment = 0;
        for (int after = n_segments; after - segment > 1;) {
            const int middle = (segment + after) / 2;
            if (bounds[middle] <= t) segment = middle; else after = middle;
        }
        const float limit = limits[segment * n_series + s], *pair = rows + s * n_points + t;
        crossed = (pair[0] > limit) != (pair[1] > limit);
    }
    const unsigned bits = __ballot_sync(ALL_LANES, crossed);
    if (lane_number() == 0) words[warp_number()] = bits;
}

// A block scans one series' words, a stretch at a time, and puts the ones before each above it.
extern "C" __global__ void count_words(int n_words, i64* words) {
    __shared__ int warp_totals[WARP];
    i64* row = words + (i64)blockIdx.x * n_words;
    const int warp = threadIdx.x / WARP, n_warps = blockDim.x / WARP;
    int carried = 0;
    for (int first = 0; first < n_words; first += blockDim.x) {
        const int w = first + threadIdx.x;
        const unsigned bits = w < n_words ? (unsigned)row[w] : 0u;
        int through = __popc(bits);
        for (int distance = 1; distance < WARP; distance *= 2) {
            const int earlier = __shfl_up_sync(ALL_LANES, through, distance);
            if (lane_number() >= distance) through += earlier;
        }
        if (lane_number() == WARP - 1) warp_totals[warp] = through;
        __syncthreads();
        int before = carried + through - __popc(bits);
        for (int i = 0; i < n_warps; ++i) {
            if (i < warp) before += warp_totals[i];
            carried += warp_totals[i];
        }
        if (w < n_words) row[w] = (i64)before << 32 | bits;
        __syncthreads();
    }
}
