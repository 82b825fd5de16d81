// The multi-scale classifier's linear part. It sums in float64, so that explanations add up to the
// prediction on whichever backend made it.

// A lane takes one class of one series. The block's warps share out the terms, so that even one
// series has work for many threads.
extern "C" __global__ void linear_scores(
    const float* features,      // (n_features, n_series)
    const int* feature, const float* knot, const float* gain,
    const float* coefficients,  // (n_terms, n_classes)
    i64 n_series, int n_terms, int n_classes,
    double* scores              // (n_series, n_classes)
) {
    const i64 pair = (i64)blockIdx.x * WARP + lane_number(), s = pair % n_series, c = pair / n_series;
    double total = 0;
    for (i64 j = threadIdx.x / WARP; j < n_terms && c < n_classes; j += blockDim.x / WARP) {
        const float term = (features[feature[j] * n_series + s] - knot[j]) * gain[j];
        total += (double)coefficients[j * n_classes + c] * fminf(fmaxf(term, 0.0f), 1.0f);
    }
    total = sum_over_warps(total);
    if (threadIdx.x < WARP && c < n_classes) scores[s * n_classes + c] = total;
}

// A thread takes one series.
extern "C" __global__ void softmax(const double* scores, i64 n_series, int n_classes, double* probabilities) {
    if (thread_number() >= n_series) return;
    const i64 row = thread_number() * n_classes;
    double best = scores[row], total = 0;
    for (int c = 1; c < n_classes; ++c) best = fmax(best, scores[row + c]);
    for (int c = 0; c < n_classes; ++c) total += probabilities[row + c] = exp(scores[row + c] - best);
    for (int c = 0; c < n_classes; ++c) probabilities[row + c] /= total;
}
