// Burg's recursion, all in float64: on smooth series it is too ill-conditioned for less.
// The method's two ways are those of cpu/burg.py: from lagged products, or from the errors.

constexpr int MAX_ORDER_OF_BURG = 255;

// A block takes one series.
extern "C" __global__ void demean(const double* series, int length, double* demeaned) {
    const i64 row = (i64)blockIdx.x * length;
    const double first = series[row];
    double total = 0;
    for (int t = threadIdx.x; t < length; t += blockDim.x) total += series[row + t] - first;
    const double mean = block_sum(total) / length;
    for (int t = threadIdx.x; t < length; t += blockDim.x) demeaned[row + t] = series[row + t] - first - mean;
}

// A block takes one tile of one series into shared memory, and a warp one lag at a time.
extern "C" __global__ void lagged_products(
    const double* demeaned, int length, int order, int n_tiles,
    double* products  // (n_series, n_tiles, order + 1)
) {
    __shared__ double tile[BURG_TILE + MAX_ORDER_OF_BURG];
    const double* x = demeaned + (i64)(blockIdx.x / n_tiles) * length;
    const int first = blockIdx.x % n_tiles * BURG_TILE;
    for (int t = threadIdx.x; t < BURG_TILE + order; t += blockDim.x) tile[t] = first + t < length ? x[first + t] : 0;
    __syncthreads();
    for (int lag = threadIdx.x / WARP; lag <= order; lag += blockDim.x / WARP) {
        double total = 0;
        for (int t = lane_number(); t < BURG_TILE; t += WARP) total = fma(tile[t], tile[t + lag], total);
        total = warp_sum(total);
        if (lane_number() == 0) products[(i64)blockIdx.x * (order + 1) + lag] = total;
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
                same = fma(taps[i], products[abs(j - i)], same);
                mirrored = fma(taps[i], products[abs(lag + 1 - j - i)], mirrored);
                if (i > j) continue;
                first_ahead = fma(taps[i], x[j - i], first_ahead);
                last_behind = fma(taps[i], x[length - 1 - j + i], last_behind);
                if (i == j) continue;
                first_behind = fma(taps[lag - i], x[j - 1 - i], first_behind);
                last_ahead = fma(taps[lag - i], x[length - j + i], last_ahead);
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

// A block takes one series. With no tiles, it leaves all series to the next kernel.
extern "C" __global__ void burg_from_products(
    const double* demeaned, const double* tile_products, int length, int order, int n_tiles,
    double* all_taps,  // (n_series, order + 1)
    int* solved        // (n_series,)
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
    const bool is_solved = n_tiles && from_products(demeaned + s * length, length, order, products, taps);
    for (int i = threadIdx.x; i <= order; i += blockDim.x) all_taps[s * (order + 1) + i] = taps[i];
    if (threadIdx.x == 0) solved[s] = is_solved;
}

// A block takes one series through some of the lags. Each lag's pass applies the last reflection, and
// slides the forward errors one step ahead.
extern "C" __global__ void burg_from_errors(
    const double* demeaned, const int* solved, int length, int order, int first_lag, int end_lag,
    double* errors,       // (n_series, 2, 2, length): forward and backward, of even and of odd lags
    double* floors,       // (n_series,)
    double* all_taps,
    double* coefficients  // (n_series, order)
) {
    const i64 s = blockIdx.x;
    double* taps = all_taps + s * (order + 1);
    for (int lag = first_lag; lag < end_lag && !solved[s]; ++lag) {
        const double* forward = lag ? errors + (4 * s + 2 * (1 - lag % 2)) * length : demeaned + s * length;
        const double* backward = lag ? forward + length : forward;
        double *next_forward = errors + (4 * s + 2 * (lag % 2)) * length, *next_backward = next_forward + length;
        const double factor = lag ? taps[lag] : 0;
        double cross = 0, energy = 0;
        for (int t = threadIdx.x; t < length - 1 - lag; t += blockDim.x) {
            const double ahead = fma(factor, backward[t + 1], forward[t + 1]);
            const double behind = fma(factor, forward[t], backward[t]);
            next_forward[t] = ahead;
            next_backward[t] = behind;
            cross = fma(ahead, behind, cross);
            energy = fma(ahead, ahead, fma(behind, behind, energy));
        }
        cross = block_sum(cross), energy = block_sum(energy);
        const double floor = lag ? floors[s] : VANISHED * energy;
        if (lag == 0 && threadIdx.x == 0) floors[s] = floor;
        add_reflection(taps, lag, energy > floor ? 2 * cross / energy : 0);
    }
    if (end_lag == order)
        for (int i = threadIdx.x; i < order; i += blockDim.x) coefficients[s * order + i] = limited(0 - taps[i + 1]);
}
