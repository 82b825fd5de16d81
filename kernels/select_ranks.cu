// The queries that need the wavelet matrix, whose loads are scattered. A block takes one series and
// a stretch of the queries, and first copies the series' levels to shared memory if they fit.

struct Levels {
    const i64* words;  // of level 0
    i64 level_size;
    const float* ordered;
    int n_points, n_levels;
};

// A range of one level, split into its zeros and its ones.
struct Split {
    int before, through, n_zeros;
    __device__ Split(const Levels& x, int bit, int first, int last)
        : before(count_ones(x.words + bit * x.level_size, first)),
          through(count_ones(x.words + bit * x.level_size, last)),
          n_zeros(last - first - (through - before)) {}
    __device__ void follow(const Levels& x, int bit, bool high, int& first, int& last) const {
        first = high ? count_zeros(x.n_points, bit) + before : first - before;
        last = high ? count_zeros(x.n_points, bit) + through : last - through;
    }
};

__device__ __forceinline__ float select_rank(const Levels& x, int first, int last, int rank) {
    int found = 0;
    for (int bit = x.n_levels - 1; bit >= 0; --bit) {
        const Split split(x, bit, first, last);
        const bool high = rank >= split.n_zeros;
        if (high) rank -= split.n_zeros, found += 1 << bit;
        split.follow(x, bit, high, first, last);
    }
    return x.ordered[found];
}

// A binary search for the limit's rank steers the descent.
__device__ __forceinline__ int count_above(const Levels& x, int first, int last, float limit) {
    int above = last - first, found = 0;
    for (int bit = x.n_levels - 1; bit >= 0; --bit) {
        const Split split(x, bit, first, last);
        const int probe = found + (1 << bit) - 1;
        const bool high = probe < x.n_points && x.ordered[probe] <= limit;
        if (high) above -= split.n_zeros, found += 1 << bit;
        split.follow(x, bit, high, first, last);
    }
    return above;
}

// For CAM, `aggregate` has left the interval's mean in the feature's place.
__device__ __forceinline__ void answer(const Levels& x, const int* query, int n_asked, float* column, i64 n_series) {
    const int operation = query[0], start = query[n_asked], end = query[2 * n_asked];
    const int low = query[3 * n_asked], high = query[4 * n_asked];
    float* feature = column + query[5 * n_asked] * n_series;
    if (operation == CAM) {
        *feature = (float)count_above(x, start, end, *feature);
        return;
    }
    const float lower = select_rank(x, start, end, low);
    *feature = combine(operation, lower, high == low ? lower : select_rank(x, start, end, high));
}

extern "C" __global__ void select_ranks(
    const float* ordered,  // (n_series, n_points)
    const i64* words,      // (n_levels + 1, n_series, n_words)
    const int* asked,      // (6, n_asked): the queries' columns, and their rows in `features`
    i64 n_series, int n_points, int n_levels, int n_words, int n_asked, int stretch, int copies,
    float* features        // (n_queries, n_series)
) {
    extern __shared__ i64 copied[];
    const i64 s = blockIdx.x % n_series;
    const int first = (int)(blockIdx.x / n_series) * stretch, end = min(first + stretch, n_asked);
    if (copies) {
        for (int i = threadIdx.x; i < n_levels * n_words; i += blockDim.x)
            copied[i] = words[(i / n_words * n_series + s) * n_words + i % n_words];
        __syncthreads();
        const Levels x{copied, n_words, ordered + s * n_points, n_points, n_levels};
        for (int i = first + threadIdx.x; i < end; i += blockDim.x) answer(x, asked + i, n_asked, features + s, n_series);
    } else {
        const Levels x{words + s * n_words, n_series * n_words, ordered + s * n_points, n_points, n_levels};
        for (int i = first + threadIdx.x; i < end; i += blockDim.x) answer(x, asked + i, n_asked, features + s, n_series);
    }
}
