// The paper's equation 3, from class sums. A thread takes one feature.

extern "C" __global__ void fisher_scores(
    const double* sums,          // (n_classes, 2, n_features)
    const double* class_totals,  // (n_classes,)
    i64 n_features, int n_classes,
    double* scores               // (n_features,)
) {
    const i64 f = thread_number();
    if (f >= n_features) return;
    const Column<double> mine{sums + f, n_features};
    double weight = 0, total = 0, squares = 0, between = 0, within = 0;
    for (int c = 0; c < n_classes; ++c) {
        weight += class_totals[c];
        total += mine[2 * c];
        squares += mine[2 * c + 1];
    }
    for (int c = 0; c < n_classes; ++c) {
        const double mean = mine[2 * c] / class_totals[c], gap = mean - total / weight;
        between += class_totals[c] * gap * gap;
        within += mine[2 * c + 1] - mine[2 * c] * mean;
    }
    if (between <= BETWEEN_NOISE * squares) between = 0;
    scores[f] = between / (within > WITHIN_NOISE * squares ? within : NO_VARIANCE);
}
