// Weighted sums of each feature and its square, per class. Series are sorted by class, so a warp
// reduces one contiguous stretch, with no atomics. In float64: variances come from differences.

extern "C" __global__ void class_sums(
    const float* features,     // (n_features, n_series)
    const double* weights,     // (n_series,)
    const i64* class_offsets,  // (n_classes + 1,)
    i64 n_features, i64 n_series, int n_classes,
    double* sums               // (n_classes, 2, n_features)
) {
    const i64 f = warp_number() / n_classes, c = warp_number() % n_classes;
    if (f >= n_features) return;
    double total = 0, squares = 0;
    for (i64 s = class_offsets[c] + lane_number(); s < class_offsets[c + 1]; s += WARP) {
        const double value = features[f * n_series + s], weighted = weights[s] * value;
        total += weighted;
        squares += weighted * value;
    }
    total = warp_sum(total);
    squares = warp_sum(squares);
    if (lane_number() < 2) sums[(2 * c + lane_number()) * n_features + f] = lane_number() ? squares : total;
}
