// Burg's recursion for a batch of series: one `burg_step` and one `burg_reflect` per lag.
// All in float64: on smooth series the recursion is too ill-conditioned for less.

// A warp takes one chunk of one series. It applies the last reflection, slides the forward
// errors one step ahead, and leaves the chunk's share of the next reflection's two sums.
extern "C" __global__ void burg_step(
    const double* forward,      // (n_series, length)
    const double* backward,     // (n_series, length)
    const double* reflections,  // (n_series,)
    i64 n_series, int length, int lag, int chunk, int n_chunks,
    double* next_forward,
    double* next_backward,
    double* partial_sums        // (n_series, n_chunks, 2)
) {
    const i64 s = warp_number() / n_chunks;
    if (s >= n_series) return;
    const int first = (int)(warp_number() % n_chunks) * chunk;
    const int end = min(first + chunk, length - 1 - lag);
    const double reflection = reflections[s];
    double cross = 0, energy = 0;
    for (int t = first + lane_number(); t < end; t += WARP) {
        const i64 at = s * length + t;
        const double ahead = forward[at + 1] - reflection * backward[at + 1];
        const double behind = backward[at] - reflection * forward[at];
        next_forward[at] = ahead;
        next_backward[at] = behind;
        cross += ahead * behind;
        energy += ahead * ahead + behind * behind;
    }
    cross = warp_sum(cross);
    energy = warp_sum(energy);
    if (lane_number() < 2) partial_sums[2 * warp_number() + lane_number()] = lane_number() ? energy : cross;
}

// A warp takes one series. It finds the reflection, and updates the coefficients in mirrored pairs.
extern "C" __global__ void burg_reflect(
    const double* partial_sums,
    i64 n_series, int n_chunks, int lag, int order,
    double* floors,       // (n_series,), set at lag 0
    double* reflections,
    double* coefficients  // (n_series, order)
) {
    const i64 s = warp_number();
    if (s >= n_series) return;
    double cross = 0, energy = 0;
    for (int i = lane_number(); i < n_chunks; i += WARP) {
        cross += partial_sums[2 * (s * n_chunks + i)];
        energy += partial_sums[2 * (s * n_chunks + i) + 1];
    }
    cross = warp_sum(cross);
    energy = warp_sum(energy);
    const double least = lag == 0 ? VANISHED * energy : floors[s];
    const double reflection = energy > least ? 2 * cross / energy : 0;
    double* row = coefficients + s * order;
    for (int i = lane_number(); i < (lag + 1) / 2; i += WARP) {
        const double low = row[i], high = row[lag - 1 - i];
        row[i] = low - reflection * high;
        row[lag - 1 - i] = high - reflection * low;
    }
    if (lane_number() == 0) {
        if (lag == 0) floors[s] = least;
        row[lag] = reflections[s] = reflection;
    }
}
