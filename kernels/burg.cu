// Burg's recursion, all in float64: on smooth series it is too ill-conditioned for less.
// The method's two ways are those of cpu/burg.py: from lagged products, or from the errors.

constexpr int MAX_ORDER_OF_BURG = 255;

// A block takes one series.
extern "C" __global__ void demean(const double* series, int length, double* demeaned) {
    const i64 row = (i64)blockIdx.x * length;
    double total = 0;
    for (int t = threadIdx.x; t < length; t += blockDim.x) total += series[row + t] - series[row];
    const double mean = block_sum(total) / length;
    for (int t = threadIdx.x; t < length; t += blockDim.x) demeaned[row + t] = series[row + t] - series[row] - mean;
}

// A block takes one tile of one series into shared memory, and a thread one lag.
extern "C" __global__ void lagged_products(
    const double* demeaned, int length, int order, int n_tiles,
    double* products  // (n_series, n_tiles, order + 1)
) {
    __shared__ double tile[BURG_TILE + MAX_ORDER_OF_BURG];
    const double* x = demeaned + (i64)(blockIdx.x / n_tiles) * length;
    const int first = blockIdx.x % n_tiles * BURG_TILE;
    for (int t = threadIdx.x; t < BURG_TILE + order; t += blockDim.x) tile[t] = first + t < length ? x[first + t] : 0;
    __syncthreads();
    for (int lag = threadIdx.x; lag <= order; lag += blockDim.x) {
        double total = 0;
        for (int t = 0; t < BURG_TILE; ++t) total = fma(tile[t], tile[t + lag], total);
        products[(i64)blockIdx.x * (order + 1) + lag] = total;
    }
}

// `taps` are 1 and then the negated coefficients. They change in mirrored pairs.
__device__ inline void add_reflection(double* taps, int lag, double reflection) {
    for (int i = 1 + threadIdx.x; i <= (lag + 1) / 2; i += blockDim.x) {
        const double near = taps[i], far = taps[lag + 1 - i];
        taps[i] = near - reflection * far;
        taps[lag + 1 - i] = far - reflection * near;
    }
    if (threadIdx.x == 0) taps[lag + 1] = -reflection;
    __syncthreads();
}

__device__ inline bool from_products(const double* x, int length, int order, const double* products, double* taps) {
    for (int lag = 0; lag < order; ++lag) {
        double cross = 0, energy = 0, gain = 0;
        for (int j = threadIdx.x; j <= lag; j += blockDim.x) {
            double same = 0, mirrored = 0, first_ahead = 0, first_behind = 0, last_ahead = 0, last_behind = 0;
            for (int i = 0; i <= lag; ++i) {
                same += taps[i] * products[abs(j - i)];
                mirrored += taps[i] * products[abs(lag + 1 - j - i)];
                if (i <= j) first_ahead += taps[i] * x[j - i], last_behind += taps[i] * x[length - 1 - j + i];
                if (i < j) first_behind += taps[lag - i] * x[j - 1 - i], last_ahead += taps[lag - i] * x[length - j + i];
            }
            cross += taps[j] * mirrored - first_ahead * first_behind - last_ahead * last_behind;
            energy += 2 * taps[j] * same - first_ahead * first_ahead - first_behind * first_behind;
            energy -= last_ahead * last_ahead + last_behind * last_behind;
            gain += fabs(taps[j]);
        }
        cross = block_sum(cross), energy = block_sum(energy), gain = block_sum(gain);
        if (!(energy > WELL_CONDITIONED * products[0] * gain * gain)) return false;
        add_reflection(taps, lag, 2 * cross / energy);
    }
    return true;
}

// Each pass applies the last reflection, and slides the forward errors one step ahead.
__device__ inline void from_errors(const double* x, int length, int order, double* errors, double* taps) {
    const double *forward = x, *backward = x;
    double reflection = 0, floor = 0;
    for (int lag = 0; lag < order; ++lag) {
        double *next_forward = errors + lag % 2 * 2 * (i64)length, *next_backward = next_forward + length;
        double cross = 0, energy = 0;
        for (int t = threadIdx.x; t < length - 1 - lag; t += blockDim.x) {
            const double ahead = forward[t + 1] - reflection * backward[t + 1];
            const double behind = backward[t] - reflection * forward[t];
            next_forward[t] = ahead;
            next_backward[t] = behind;
            cross += ahead * behind;
            energy += ahead * ahead + behind * behind;
        }
        cross = block_sum(cross), energy = block_sum(energy);
        if (lag == 0) floor = VANISHED * energy;
        reflection = energy > floor ? 2 * cross / energy : 0;
        add_reflection(taps, lag, reflection);
        forward = next_forward, backward = next_backward;
    }
}

// A block takes one series. With no tiles, it goes straight to the errors.
extern "C" __global__ void burg(
    const double* demeaned, const double* tile_products, int length, int order, int n_tiles,
    double* errors,       // (n_series, 4, length)
    double* coefficients  // (n_series, order)
) {
    __shared__ double taps[MAX_ORDER_OF_BURG + 1], products[MAX_ORDER_OF_BURG + 1];
    const i64 s = blockIdx.x;
    for (int lag = threadIdx.x; lag <= order; lag += blockDim.x) {
        double total = 0;
        for (int tile = 0; tile < n_tiles; ++tile) total += tile_products[(s * n_tiles + tile) * (order + 1) + lag];
        products[lag] = total;
        taps[lag] = 1;
    }
    __syncthreads();
    const double* x = demeaned + s * length;
    if (!n_tiles || !from_products(x, length, order, products, taps))
        from_errors(x, length, order, errors + 4 * s * length, taps);
    for (int i = threadIdx.x; i < order; i += blockDim.x) coefficients[s * order + i] = limited(0 - taps[i + 1]);
}
