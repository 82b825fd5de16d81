// Forest traversal, in two steps so that votes are added in a fixed order and without atomics.

// A thread walks one series down one tree. Near the root a warp's reads coalesce.
extern "C" __global__ void find_leaves(
    const float* features,  // (n_features, n_series)
    const int* roots, const int* feature, const float* threshold, const int* child,
    i64 n_series, int n_trees,
    int* leaves             // (n_trees, n_series)
) {
    if (thread_number() >= n_trees * n_series) return;
    const Column<float> mine{features + thread_number() % n_series, n_series};
    int node = roots[thread_number() / n_series];
    while (feature[node] >= 0) node = child[node] + (mine[feature[node]] > threshold[node]);
    leaves[thread_number()] = child[node];
}

// A lane adds up one class for one series, and the block's warps share out the trees.
extern "C" __global__ void count_votes(
    const int* leaves,
    const double* mixed,   // (n_mixed, n_classes)
    i64 n_series, int n_trees, int n_classes,
    double* probabilities  // (n_series, n_classes)
) {
    const i64 pair = (i64)blockIdx.x * WARP + lane_number(), s = pair % n_series, c = pair / n_series;
    int votes = 0;
    double shares = 0;
    for (int tree = threadIdx.x / WARP; tree < n_trees && c < n_classes; tree += blockDim.x / WARP) {
        const i64 leaf = leaves[tree * n_series + s];
        votes += leaf == c;
        if (leaf >= n_classes) shares += mixed[(leaf - n_classes) * n_classes + c];
    }
    const double total = sum_over_warps(votes + shares);
    if (threadIdx.x < WARP && c < n_classes) probabilities[s * n_classes + c] = total / n_trees;
}
