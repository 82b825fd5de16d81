// Weighted sums of each feature and its square, per class. In float64: variances come from
// differences. A thread adds one feature's values in order, onto the sums so far, so the result
// does not depend on how the series were cut into blocks. A warp takes 32 features of one class,
// and turns them in shared memory, so that its reads coalesce.

extern "C" __global__ void add_class_sums(
    const float* features,     // (n_features, n_series), the series sorted by class
    const double* weights,     // (n_series,)
    const i64* class_offsets,  // (n_classes + 1,)
    i64 n_features, i64 n_series, int n_classes,
    double* sums               // (n_classes, 2, n_features)
) {
    __shared__ float tile[WARP][WARP + 1];  // a block is one warp
    const int c = blockIdx.x % n_classes, lane = lane_number();
    const i64 first_feature = (i64)(blockIdx.x / n_classes) * WARP, end = class_offsets[c + 1];
    const int n_rows = (int)min((i64)WARP, n_features - first_feature);
    const i64 at = 2 * c * n_features + first_feature + lane;
    double total = 0, squares = 0;
    if (lane < n_rows) total = sums[at], squares = sums[at + n_features];
    for (i64 first = class_offsets[c]; first < end; first += WARP) {
        const int n_columns = (int)min((i64)WARP, end - first);
        if (lane < n_columns)
            for (int row = 0; row < n_rows; ++row)
                tile[row][lane] = features[(first_feature + row) * n_series + first + lane];
        __syncthreads();
        if (lane < n_rows)
            for (int column = 0; column < n_columns; ++column) {
                const double value = tile[lane][column], weighted = weights[first + column] * value;
                total += weighted;
                squares += weighted * value;
            }
        __syncthreads();
    }
    if (lane < n_rows) sums[at] = total, sums[at + n_features] = squares;
}
