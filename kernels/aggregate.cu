// Every aggregation. A thread answers one query for one series. Neighbouring threads take
// neighbouring series, so they read the time-major index coalesced and branch together.

// Up to these widths, reading the points beats the wavelet matrix's scattered loads.
constexpr int COUNT_WIDTH = 8;
constexpr int SCAN_WIDTH = 128;

struct Series {
    Column<float> values, squares, trends, lowest, highest;
    Column<double> sums;
    const float* ordered;
    const i64* words;  // its row in level 0
    i64 level_size;
    int n_points, n_levels;
};

// These two repeat the CPU's float64 arithmetic step for step. In float32 they would differ from it
// in the last bit, which is all that a nearly constant feature has.
__device__ inline float standard_deviation(const Series& x, int start, int end) {
    const double mean = interval_mean(x.values, x.sums, start, end);
    double total = 0;
    for (int t = start, size; t < end; t += size) {
        size = piece_size(t, end);
        if (size == 1) {
            const double deviation = x.values[t] - mean;
            total += deviation * deviation;
        } else {
            const double deviation = x.sums[node_of(t, size)] * (1.0f / size) - mean;
            total += x.squares[node_of(t, size)] + deviation * deviation * size;
        }
    }
    const float variance = (float)(total * (1.0 / (end - start)));
    return variance < (float)(TINY * TINY) ? 0.0f : sqrtf(variance);
}

// Heights are taken from the first point, so a flat interval sums exact zeros.
__device__ inline float slope(const Series& x, int start, int end) {
    const double first = x.values[start], width = end - start;
    double total = 0;
    for (int t = start, size; t < end; t += size) {
        size = piece_size(t, end);
        const double time = 0.5 * (2 * t + size - start - end);
        if (size == 1) {
            total += (x.values[t] - first) * time;
        } else {
            const double height = x.sums[node_of(t, size)] - first * size;
            total += x.trends[node_of(t, size)] + height * time;
        }
    }
    const float result = (float)(total * (12 / (width * (width * width - 1))));
    return fabsf(result) < (float)(TINY * TINY) ? 0.0f : result;
}

__device__ inline float extreme(const Series& x, int start, int end, bool lowest) {
    const Column<float> blocks = lowest ? x.lowest : x.highest;
    float best = x.values[start];
    for (int t = start, size; t < end; t += size) {
        size = piece_size(t, end);
        const float other = size == 1 ? x.values[t] : blocks[node_of(t, size)];
        best = lowest ? fminf(best, other) : fmaxf(best, other);
    }
    return best;
}

// A range of one wavelet level, split into its zeros and its ones.
struct Split {
    int before, through, n_zeros;
    __device__ Split(const Series& x, int bit, int first, int last)
        : before(count_ones(x.words + bit * x.level_size, first)),
          through(count_ones(x.words + bit * x.level_size, last)),
          n_zeros(last - first - (through - before)) {}
    __device__ void follow(const Series& x, int bit, bool high, int& first, int& last) const {
        first = high ? count_zeros(x.n_points, bit) + before : first - before;
        last = high ? count_zeros(x.n_points, bit) + through : last - through;
    }
};

__device__ inline float select_rank(const Series& x, int first, int last, int rank) {
    if (last - first <= COUNT_WIDTH) {  // the greatest value with at most `rank` below it
        float best = extreme(x, first, last, true);
        for (int t = first; t < last; ++t) {
            int below = 0;
            for (int u = first; u < last; ++u) below += x.values[u] < x.values[t];
            if (below <= rank) best = fmaxf(best, x.values[t]);
        }
        return best;
    }
    int found = 0;
    for (int bit = x.n_levels - 1; bit >= 0; --bit) {
        const Split split(x, bit, first, last);
        const bool high = rank >= split.n_zeros;
        if (high) rank -= split.n_zeros, found += 1 << bit;
        split.follow(x, bit, high, first, last);
    }
    return x.ordered[found];
}

__device__ inline int count_above(const Series& x, int first, int last) {
    // A float is above the mean just if it is above the mean rounded down.
    const float limit = __double2float_rd(interval_mean(x.values, x.sums, first, last));
    int above = last - first, found = 0;
    if (last - first <= SCAN_WIDTH) {
        for (int t = first; t < last; ++t) above -= x.values[t] <= limit;
        return above;
    }
    for (int bit = x.n_levels - 1; bit >= 0; --bit) {  // a binary search steers the descent
        const Split split(x, bit, first, last);
        const int probe = found + (1 << bit) - 1;
        const bool high = probe < x.n_points && x.ordered[probe] <= limit;
        if (high) above -= split.n_zeros, found += 1 << bit;
        split.follow(x, bit, high, first, last);
    }
    return above;
}

extern "C" __global__ void aggregate(
    const float* values,     // (n_points, n_series)
    const double* sums,      // (n_nodes, n_series)
    const float* summaries,  // (4, n_nodes, n_series)
    const float* ordered,    // (n_series, n_points)
    const i64* words,        // (n_levels + 1, n_series, n_words)
    const int* queries,      // (n_queries, 5)
    i64 n_series, int n_points, i64 n_nodes, int n_levels, int n_words, i64 n_queries,
    float* features          // (n_queries, n_series)
) {
    if (thread_number() >= n_queries * n_series) return;
    const i64 q = thread_number() / n_series, s = thread_number() - q * n_series, plane = n_nodes * n_series;
    const Series x{
        {values + s, n_series},
        {summaries + SQUARES * plane + s, n_series}, {summaries + TREND * plane + s, n_series},
        {summaries + LOWEST * plane + s, n_series}, {summaries + HIGHEST * plane + s, n_series},
        {sums + s, n_series},
        ordered + s * n_points, words + s * n_words, n_series * n_words, n_points, n_levels};
    const int* query = queries + 5 * q;
    const int operation = query[0], start = query[1], end = query[2];
    float result;
    if (operation == MEAN) {
        result = (float)interval_mean(x.values, x.sums, start, end);
    } else if (operation == STD) {
        result = standard_deviation(x, start, end);
    } else if (operation == SLOPE) {
        result = slope(x, start, end);
    } else if (operation == MIN || operation == MAX) {
        result = extreme(x, start, end, operation == MIN);
    } else if (operation == CMC) {
        const i64* crossings = x.words + n_levels * x.level_size;
        result = (float)(count_ones(crossings, end - 1) - count_ones(crossings, start));
    } else if (operation == CAM) {
        result = (float)count_above(x, start, end);
    } else {
        const float lower = select_rank(x, start, end, query[3]);
        const float upper = query[4] == query[3] ? lower : select_rank(x, start, end, query[4]);
        result = operation == MIDDLE ? (lower + upper) * 0.5f : upper - lower;
    }
    features[thread_number()] = result;
}
