// Sorts each series' points, and builds the wavelet matrix over their ranks.
// In both kernels a block takes one series, through some of the steps.

constexpr int MAX_WARPS = 16, DIGITS = 256;

// Makes a float's bits sort as the float does, and undoes that.
__device__ inline unsigned orderable(unsigned bits) { return bits ^ (bits >> 31 ? ~0u : 1u << 31); }
__device__ inline unsigned plain(unsigned key) { return key ^ (key >> 31 ? 1u << 31 : ~0u); }

// The lanes whose `value` is the same as this one's. It is a digit, or DIGITS.
__device__ inline unsigned lanes_with_same(int value) {
#if __CUDA_ARCH__ >= 700
    return __match_any_sync(ALL_LANES, value);
#else  // Older cards lack that instruction, so they compare a bit at a time.
    unsigned same = ALL_LANES;
    for (int bit = 1; bit <= DIGITS; bit *= 2) {
        const unsigned have_bit = __ballot_sync(ALL_LANES, value & bit);
        same &= value & bit ? have_bit : ~have_bit;
    }
    return same;
#endif
}

// A radix sort, a byte at a time. Each warp has a stretch of the points, and its own counters.
extern "C" __global__ void sort_points(
    const float* rows,  // (n_series, n_points), as are the last two
    int n_points, int first_pass, int end_pass,
    i64* scratch,       // (n_series, 2, n_points): keys above their positions
    float* ordered,
    int* ranks
) {
    __shared__ int counts[MAX_WARPS][DIGITS], totals[DIGITS];
    const i64 row = (i64)blockIdx.x * n_points;
    const int warp = threadIdx.x / WARP, n_warps = blockDim.x / WARP, lane = lane_number();
    const int stretch = (n_points + blockDim.x - 1) / blockDim.x * WARP, first = warp * stretch;
    const int end = min(first + stretch, n_points);
    for (int pass = first_pass; pass < end_pass; ++pass) {
        const i64* source = scratch + 2 * row + (1 - pass % 2) * n_points;
        i64* target = scratch + 2 * row + pass % 2 * n_points;
        const auto item_at = [&](int t) {
            return pass ? source[t] : (i64)orderable(__float_as_uint(rows[row + t])) << 32 | t;
        };
        const auto digit_of = [&](i64 item) { return (int)(item >> (32 + 8 * pass)) & (DIGITS - 1); };

        for (int digit = lane; digit < DIGITS; digit += WARP) counts[warp][digit] = 0;
        __syncthreads();
        for (int t = first + lane; t < end; t += WARP) atomicAdd(&counts[warp][digit_of(item_at(t))], 1);
        __syncthreads();
        for (int digit = threadIdx.x; digit < DIGITS; digit += blockDim.x) {
            int total = 0;
            for (int w = 0; w < n_warps; ++w) {
                const int count = counts[w][digit];
                counts[w][digit] = total;
                total += count;
            }
            totals[digit] = total;
        }
        __syncthreads();
        if (threadIdx.x == 0)
            for (int digit = 0, before = 0; digit < DIGITS; ++digit) {
                const int total = totals[digit];
                totals[digit] = before;
                before += total;
            }
        __syncthreads();

        for (int start = first; start < end; start += WARP) {
            const bool inside = start + lane < end;
            const i64 item = inside ? item_at(start + lane) : 0;
            const int digit = digit_of(item);
            const unsigned peers = lanes_with_same(inside ? digit : DIGITS);
            const int n_before = __popc(peers & lanes_before());
            const int place = totals[digit] + counts[warp][digit] + n_before;
            __syncwarp();
            if (inside && n_before == 0) counts[warp][digit] += __popc(peers);
            __syncwarp();
            if (inside && pass < 3) {
                target[place] = item;
            } else if (inside) {
                ordered[row + place] = __uint_as_float(plain((unsigned)(item >> 32)));
                ranks[row + (int)item] = place;
            }
        }
        __syncthreads();
    }
}

// Level by level, a tile at a time: record a bit of each rank, and move it for the next level.
extern "C" __global__ void build_wavelet(
    i64 n_series, int n_points, int n_words, int n_levels, int first_step, int end_step,
    int* ranks,  // (n_series, n_points); used up
    int* spare,  // the same shape
    i64* words   // (n_levels + 1, n_series, n_words)
) {
    __shared__ int warp_ones[MAX_WARPS];
    const int warp = threadIdx.x / WARP, n_warps = blockDim.x / WARP;
    const i64 row = (i64)blockIdx.x * n_points;
    for (int bit = n_levels - 1 - first_step; bit >= n_levels - end_step; --bit) {
        const bool odd = (n_levels - 1 - bit) % 2;
        const int* source = (odd ? spare : ranks) + row;
        int* target = (odd ? ranks : spare) + row;
        int carried = 0;
        for (int first = 0; first < n_words * WARP; first += blockDim.x) {
            const int t = first + threadIdx.x, rank = t < n_points ? source[t] : 0;
            const unsigned bits = __ballot_sync(ALL_LANES, rank >> bit & 1);
            if (lane_number() == 0) warp_ones[warp] = __popc(bits);
            __syncthreads();
            int ones = carried;
            for (int w = 0; w < n_warps; ++w) {
                if (w < warp) ones += warp_ones[w];
                carried += warp_ones[w];
            }
            if (lane_number() == 0 && t / WARP < n_words)
                words[(bit * n_series + blockIdx.x) * n_words + t / WARP] = (i64)ones << 32 | bits;
            ones += __popc(bits & lanes_before());
            if (bit && t < n_points) target[rank >> bit & 1 ? count_zeros(n_points, bit) + ones : t - ones] = rank;
            __syncthreads();
        }
    }
}
