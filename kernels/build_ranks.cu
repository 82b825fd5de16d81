// The wavelet matrix over each series' ranks. Per level: mark_bits, count_words, partition.

// A thread takes one rank of one series.
extern "C" __global__ void rank_values(
    const float* rows,  // (n_series, n_points), as are the rest
    const i64* order,
    i64 n_series, int n_points,
    int* ranks,
    float* ordered
) {
    if (thread_number() >= n_series * n_points) return;
    const int rank = (int)(thread_number() % n_points);
    const i64 source = thread_number() - rank + order[thread_number()];
    ranks[source] = rank;
    ordered[thread_number()] = rows[source];
}

// A warp fills one word, a lane one bit.
extern "C" __global__ void mark_bits(
    const int* ranks,
    i64 n_series, int n_points, int n_words, int bit,
    i64* words  // (n_series, n_words)
) {
    const i64 s = warp_number() / n_words;
    if (s >= n_series) return;
    const int t = (int)(warp_number() % n_words) * WARP + lane_number();
    const unsigned bits = __ballot_sync(ALL_LANES, t < n_points && (ranks[s * n_points + t] >> bit & 1));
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

// A thread moves one rank to its place in the next level.
extern "C" __global__ void partition(
    const int* ranks, const i64* words,
    i64 n_series, int n_points, int n_words, int bit,
    int* next_ranks
) {
    if (thread_number() >= n_series * n_points) return;
    const i64 s = thread_number() / n_points;
    const int t = (int)(thread_number() - s * n_points), rank = ranks[thread_number()];
    const int ones = count_ones(words + s * n_words, t);
    next_ranks[s * n_points + (rank >> bit & 1 ? count_zeros(n_points, bit) + ones : t - ones)] = rank;
}
