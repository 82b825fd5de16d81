// Quantises the forest's features; see rstsf_gpu/_backends/cpu/matrix.py. A thread takes one feature, and a
// block is one warp.

extern "C" __global__ void quantise_evenly(
    const float* matrix,   // (n_strips, n_series, strip), as is `quantised`
    const i64* witnesses,  // (n_witnesses,)
    i64 n_strips, i64 n_series, int strip, int n_witnesses,
    short* quantised,
    int* n_blurred         // (2, n_strips, strip)
) {
    __shared__ float seen[N_WITNESSES][WARP];
    if (thread_number() >= n_strips * strip) return;
    const i64 first = thread_number() / strip * n_series * strip + thread_number() % strip;
    const Column<float> values{matrix + first, strip};
    float low = values[0], high = low;
    for (i64 s = 1; s < n_series; ++s) low = fminf(low, values[s]), high = fmaxf(high, values[s]);
    const float gain = 1 / fmaxf(high - low, 1e-37f);
    const auto quantise_one = [&](float value) { return (int)((value - low) * gain * (2 * QUANTISED_MAX)) - QUANTISED_MAX; };

    int count = 0, last_own = 0;
    float last_value = low;
    for (i64 s = 0; s < n_series; ++s) {
        const int own = quantise_one(values[s]);
        quantised[first + s * strip] = (short)own;
        count += own == last_own && values[s] != last_value;
        last_value = values[s], last_own = own;
    }
    n_blurred[thread_number()] = count;

    // Without sorting: the witnesses that bring a new value but no new quantised one.
    count = 0;
    for (int i = 0; i < n_witnesses; ++i) {
        const float value = seen[i][threadIdx.x] = values[witnesses[i]];
        bool has_value = false, has_own = false;
        for (int j = 0; j < i; ++j) {
            has_value |= seen[j][threadIdx.x] == value;
            has_own |= quantise_one(seen[j][threadIdx.x]) == quantise_one(value);
        }
        count += has_own && !has_value;
    }
    n_blurred[n_strips * strip + thread_number()] = count;
}
