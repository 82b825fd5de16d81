// All but `select_ranks`' queries. A thread answers one query for one series. Neighbouring
// threads take neighbouring series, so they read the time-major index coalesced and branch together.

struct Series {
    Column<float> values, squares, trends, lowest, highest;
    Column<double> sums;
    const i64* crossings;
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

// Of at most NARROW points, in registers: the greatest value with at most `rank` below it.
__device__ inline float narrow_statistic(const Series& x, int operation, int start, int end, int low, int high) {
    const float infinity = __int_as_float(0x7f800000);
    float points[NARROW], lower = -infinity, upper = -infinity;
#pragma unroll
    for (int t = 0; t < NARROW; ++t) points[t] = start + t < end ? x.values[start + t] : infinity;
#pragma unroll
    for (int t = 0; t < NARROW; ++t) {
        int below = 0;
#pragma unroll
        for (int u = 0; u < NARROW; ++u) below += points[u] < points[t];
        if (below <= low) lower = fmaxf(lower, points[t]);
        if (below <= high) upper = fmaxf(upper, points[t]);
    }
    return combine(operation, lower, upper);
}

extern "C" __global__ void aggregate(
    const float* values,     // (n_points, n_series)
    const double* sums,      // (n_nodes, n_series)
    const float* summaries,  // (4, n_nodes, n_series)
    const i64* crossings,    // (n_series, n_words)
    const int* queries,      // (n_queries, 5)
    i64 n_series, i64 n_nodes, int n_words, int scan_width, i64 n_queries,
    float* features          // (n_queries, n_series)
) {
    if (thread_number() >= n_queries * n_series) return;
    const i64 q = thread_number() / n_series, s = thread_number() - q * n_series, plane = n_nodes * n_series;
    const Series x{
        {values + s, n_series},
        {summaries + SQUARES * plane + s, n_series}, {summaries + TREND * plane + s, n_series},
        {summaries + LOWEST * plane + s, n_series}, {summaries + HIGHEST * plane + s, n_series},
        {sums + s, n_series},
        crossings + s * n_words};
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
        result = (float)(count_ones(x.crossings, end - 1) - count_ones(x.crossings, start));
    } else if (operation == CAM) {
        // A float is above the mean just if it is above the mean rounded down.
        result = __double2float_rd(interval_mean(x.values, x.sums, start, end));
        if (end - start <= scan_width) {
            int above = 0;
            for (int t = start; t < end; ++t) above += x.values[t] > result;
            result = (float)above;
        }
    } else if (end - start <= NARROW) {
        result = narrow_statistic(x, operation, start, end, query[3], query[4]);
    } else {
        return;
    }
    features[thread_number()] = result;
}
