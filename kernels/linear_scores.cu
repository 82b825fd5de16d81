// The multi-scale classifier's linear part. A thread takes one class of one series. It sums in
// float64, so that explanations add up to the prediction on whichever backend made it.

extern "C" __global__ void linear_scores(
    const float* features,      // (n_features, n_series)
    const int* feature, const float* knot, const float* gain,
    const float* coefficients,  // (n_terms, n_classes)
    i64 n_series, int n_terms, int n_classes,
    double* scores              // (n_series, n_classes)
) {
    if (thread_number() >= n_classes * n_series) return;
    const i64 s = thread_number() % n_series, c = thread_number() / n_series;
    double total = 0;
    for (i64 j = 0; j < n_terms; ++j) {
        const float term = (features[feature[j] * n_series + s] - knot[j]) * gain[j];
        total += (double)coefficients[j * n_classes + c] * fminf(fmaxf(term, 0.0f), 1.0f);
    }
    scores[s * n_classes + c] = total;
}
