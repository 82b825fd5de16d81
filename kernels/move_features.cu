// Rearranges features (n_features, n_series). A thread writes one value.

extern "C" __global__ void copy_rows(
    const float* source, const i64* rows, const i64* places, i64 n_rows, i64 n_series, float* target
) {
    const i64 i = thread_number() / n_series, s = thread_number() % n_series;
    if (i < n_rows) target[places[i] * n_series + s] = source[rows[i] * n_series + s];
}

// Into the forest's own layout, so that the host has nothing left to do.
extern "C" __global__ void fill_matrix(
    const float* features,
    const int* columns,  // (n_strips, strip)
    i64 n_strips, i64 n_series, int strip,
    float* matrix        // (n_strips, n_series, strip)
) {
    const i64 r = thread_number() / strip / n_series, s = thread_number() / strip % n_series;
    if (r < n_strips) matrix[thread_number()] = features[columns[r * strip + thread_number() % strip] * n_series + s];
}
