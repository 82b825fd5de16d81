// Comes before the other files, and after the constants that Python defines (cuda/source.py).
// Arrays are C-contiguous. Grids are one-dimensional, and blocks are whole warps.

typedef long long i64;

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;

__device__ inline i64 thread_number() { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }
__device__ inline i64 warp_number() { return thread_number() / WARP; }
__device__ inline int lane_number() { return threadIdx.x % WARP; }

__device__ inline unsigned lanes_before() { return (1u << lane_number()) - 1; }

// A whole warp or block must reach its reduction. The order of the terms is fixed, and only one warp
// adds them, since most cards are slow at float64.

constexpr int MAX_THREADS = 1024;

struct Add { __device__ double operator()(double a, double b) const { return a + b; } };
struct Max { __device__ double operator()(double a, double b) const { return fmax(a, b); } };

// Lane 0 gets the result.
template <typename Combine> __device__ inline double warp_reduce(double value, Combine combine) {
    for (int distance = WARP / 2; distance; distance /= 2) value = combine(value, __shfl_down_sync(ALL_LANES, value, distance));
    return value;
}

// The first warp's lanes get the results over the threads that have the same lane.
template <typename Combine> __device__ inline double over_warps(double value, Combine combine) {
    __shared__ double values[MAX_THREADS];
    values[threadIdx.x] = value;
    __syncthreads();
    if (threadIdx.x < WARP)
        for (int i = threadIdx.x + WARP; i < blockDim.x; i += WARP) value = combine(value, values[i]);
    __syncthreads();
    return value;
}

// Every thread gets the result.
template <typename Combine> __device__ inline double block_reduce(double value, Combine combine) {
    __shared__ double result;
    value = over_warps(value, combine);
    if (threadIdx.x < WARP) value = warp_reduce(value, combine);
    if (threadIdx.x == 0) result = value;
    __syncthreads();
    return result;
}

__device__ inline double warp_sum(double value) { return warp_reduce(value, Add()); }
__device__ inline double sum_over_warps(double value) { return over_warps(value, Add()); }
__device__ inline double block_sum(double value) { return block_reduce(value, Add()); }
__device__ inline double block_max(double value) { return block_reduce(value, Max()); }

__device__ inline double limited(double value) { return fmin(fmax(value, -LIMIT), LIMIT); }

// The least power of two that is no less than a positive value (Rump's method).
__device__ inline double power_of_two_above(double value) {
    const double large = value * 0x1p53, next_power = (large + value) - large;
    return next_power > 0 ? next_power : value;
}

// One series in a time-major array.
template <typename T> struct Column {
    const T* top;
    i64 n_series;
    __device__ T operator[](i64 row) const { return top[row * n_series]; }
};

// The index is described in rstsf_gpu/_backends/index.py.

__device__ inline int node_of(int start, int size) { return (2 * start + size) / BASE - 1; }

// The largest pyramid block at `start` that stops by `end`; 1 for a single point.
__device__ inline int piece_size(int start, int end) {
    if (start % BASE != 0 || end - start < BASE) return 1;
    const int fitting = 1 << (31 - __clz(end - start));
    return start == 0 ? fitting : min(fitting, start & -start);
}

// In float64, because whole-numbered data ties with its mean and `cam` and `cmc` must see that.
__device__ inline double interval_mean(Column<float> values, Column<double> sums, int start, int end) {
    double total = 0;
    for (int t = start, size; t < end; t += size) {
        size = piece_size(t, end);
        total += size == 1 ? (double)values[t] : sums[node_of(t, size)];
    }
    return total / (end - start);
}

// Set bits before `position` in one series' row of counted words.
__device__ inline int count_ones(const i64* words, int position) {
    const i64 word = words[position / 32];
    return (int)(word >> 32) + __popc((unsigned)word & ((1u << position % 32) - 1));
}

// How many of the ranks 0 to n_points - 1 have this bit clear.
__device__ inline int count_zeros(int n_points, int bit) {
    return (n_points >> (bit + 1) << bit) + min(n_points & ((2 << bit) - 1), 1 << bit);
}

__device__ inline float combine(int operation, float lower, float upper) {
    return operation == MIDDLE ? (lower + upper) * 0.5f : upper - lower;
}
