// The bands' levels, rhythms and beats; see rstsf_gpu/_backends/bands.py.
// Arrays of frames are (n_frames, n_bands), and neighbouring threads take neighbouring bands.

// A block takes one signal.
extern "C" __global__ void find_levels(
    const double* power, const i64* offsets, int n_bands,
    float* envelopes, int* levels, int* contrasts
) {
    const i64 first = offsets[blockIdx.x] * n_bands, end = offsets[blockIdx.x + 1] * n_bands;
    double loudest = 0;
    for (i64 i = first + threadIdx.x; i < end; i += blockDim.x) loudest = fmax(loudest, power[i]);
    const double floor = fmax(QUIET * sqrt(block_max(loudest)), TINY);
    for (i64 i = first + threadIdx.x; i < end; i += blockDim.x) {
        envelopes[i] = (float)(sqrt(power[i]) + floor);
        levels[i] = (int)rint(20 * STEPS_PER_DECIBEL * log10((double)envelopes[i]));
    }
    __syncthreads();
    for (i64 i = first + threadIdx.x; i < end; i += blockDim.x) {
        int total = 0;
        for (int b = 0; b < n_bands; ++b) total += levels[i - i % n_bands + b];
        contrasts[i] = n_bands * levels[i] - total;
    }
}

// A thread takes one band, and rounds its envelope about the mean to whole numbers. Their squares add
// up to 2^61, so that all sums of their products are exact in 64 bits, and good to nine digits.
extern "C" __global__ void centre_envelopes(
    const float* envelopes, const i64* offsets, i64 n_signals, int n_bands,
    int* centred,
    double* units  // (n_signals, n_bands): from such a sum to the covariance of the envelope over its mean
) {
    const i64 signal = thread_number() / n_bands;
    if (signal >= n_signals) return;
    const i64 first = offsets[signal] * n_bands + thread_number() % n_bands, end = offsets[signal + 1] * n_bands;
    const int n_frames = (int)(offsets[signal + 1] - offsets[signal]);
    double total = 0, squares = 0;
    for (i64 i = first; i < end; i += n_bands) total += envelopes[i];
    const double mean = total / n_frames;
    for (i64 i = first; i < end; i += n_bands) squares = fma(envelopes[i] - mean, envelopes[i] - mean, squares);
    const double gain = squares ? sqrt(0x1p61 / squares) : 0;
    for (i64 i = first; i < end; i += n_bands) centred[i] = __double2int_rn((envelopes[i] - mean) * gain);
    units[thread_number()] = squares * 0x1p-61 / (mean * total);
}

// A thread takes one lag of one band.
extern "C" __global__ void find_covariances(
    const int* centred, const double* units, const i64* offsets,
    i64 n_signals, int n_lags, int n_bands,
    double* covariances  // (n_signals, n_lags, n_bands)
) {
    const i64 signal = thread_number() / n_bands / n_lags;
    if (signal >= n_signals) return;
    const int band = (int)(thread_number() % n_bands), lag = (int)(thread_number() / n_bands % n_lags);
    const int n_frames = (int)(offsets[signal + 1] - offsets[signal]);
    const int* now = centred + offsets[signal] * n_bands + band;
    i64 total = 0;
    for (int f = 0; f < n_frames - lag; ++f, now += n_bands) total += (i64)now[0] * now[lag * n_bands];
    covariances[thread_number()] = total * units[signal * n_bands + band];
}

// By bisection, which needs no memory.
__device__ inline int percentile(Column<int> values, int count, int percent) {
    const int rank = (int)(((i64)(count - 1) * percent + 50) / 100);
    int low = values[0], high = low;
    for (int f = 1; f < count; ++f) low = min(low, values[f]), high = max(high, values[f]);
    while (low < high) {
        const int middle = low + (high - low) / 2;
        int n_below = 0, below = low, above = high;
        for (int f = 0; f < count; ++f) {
            const int value = values[f];
            if (value <= middle) n_below += 1, below = max(below, value); else above = min(above, value);
        }
        if (n_below > rank) high = below; else low = above;
    }
    return low;
}

// A thread follows one band at one radius. A signal has fewer gaps than frames.
extern "C" __global__ void find_beats(
    const int* levels, const i64* offsets, i64 n_signals, int n_bands,
    int* counts,               // (N_RADII, n_signals, n_bands)
    int* gaps, int* jitters    // (N_RADII, n_frames, n_bands)
) {
    constexpr int radii[N_RADII] = RADII;
    const i64 signal = thread_number() / n_bands % n_signals, which = thread_number() / n_bands / n_signals;
    if (which >= N_RADII) return;
    int radius = 0;
#pragma unroll
    for (int i = 0; i < N_RADII; ++i) radius = i == which ? radii[i] : radius;  // no array, so no stack
    const int band = (int)(thread_number() % n_bands), last = (int)(offsets[signal + 1] - offsets[signal]) - 1;
    const Column<int> level{levels + offsets[signal] * n_bands + band, n_bands};
    const int twice_least = percentile(level, last + 1, 50) + percentile(level, last + 1, LOUD_PERCENT);
    const i64 first = (which * offsets[n_signals] + offsets[signal]) * n_bands + band;
    int count = 0, last_time = 0, last_gap = 0;
    for (int f = 1; f < last; ++f) {
        const int top = level[f];
        bool is_beat = 2 * top > twice_least;
        for (int distance = 1; is_beat && distance <= radius; ++distance)
            is_beat = top > level[max(f - distance, 0)] && top >= level[min(f + distance, last)];
        if (!is_beat) continue;
        const int before = level[f - 1], after = level[f + 1];
        const int time = TICKS * f + TICKS / 2 * (after - before) / (2 * top - before - after), gap = time - last_time;
        if (count >= 1) gaps[first + (i64)(count - 1) * n_bands] = gap;
        if (count >= 2) jitters[first + (i64)(count - 2) * n_bands] = abs(gap - last_gap);
        count += 1, last_time = time, last_gap = gap;
    }
    counts[thread_number()] = count;
}

__device__ inline double of_beats(Column<int> gaps, Column<int> jitters, int count, int kind, int percent) {
    if (count < 3) return 0;
    const double median = percentile(gaps, count - 1, 50);
    if (kind == PACE) return TICKS / median;
    if (kind == JITTER) return percentile(jitters, count - 2, percent) / median;
    const double gap = percentile(gaps, count - 1, percent);
    return fmin(gap, median) / fmax(gap, median);
}

// A thread answers one query for one band.
extern "C" __global__ void summarise_bands(
    const int* levels, const int* contrasts, const double* covariances, const i64* offsets,
    const int* n_beats, const int* gaps, const int* jitters,
    const int* queries,           // (n_queries, 3)
    const double* pulse_weights,  // (n_queries, n_lags)
    i64 n_signals, int n_queries, int n_lags, int n_bands,
    float* features               // (n_queries, n_bands, n_signals)
) {
    const i64 signal = thread_number() / n_bands / n_queries;
    if (signal >= n_signals) return;
    const int band = (int)(thread_number() % n_bands), q = (int)(thread_number() / n_bands % n_queries);
    const int kind = queries[3 * q], first = queries[3 * q + 1], second = queries[3 * q + 2];
    const int n_frames = (int)(offsets[signal + 1] - offsets[signal]);
    const Column<int> level{levels + offsets[signal] * n_bands + band, n_bands};
    const Column<int> contrast{contrasts + offsets[signal] * n_bands + band, n_bands};
    const Column<double> covariance{covariances + signal * n_lags * n_bands + band, n_bands};
    double result = 0;
    if (kind == LEVEL || kind == SWING) {
        const int base = kind == SWING ? percentile(level, n_frames, 50) : 0;
        result = (double)(percentile(level, n_frames, first) - base) / STEPS_PER_DECIBEL;
    } else if (kind == CONTRAST) {
        result = (double)percentile(contrast, n_frames, first) / (n_bands * STEPS_PER_DECIBEL);
    } else if (kind == PART) {
        const int start = first * n_frames / N_PARTS, end = (second * n_frames + N_PARTS - 1) / N_PARTS;
        for (int f = start; f < end; ++f) result += contrast[f];
        result /= (double)(end - start) * (n_bands * STEPS_PER_DECIBEL);
    } else if (kind == PULSE) {
        for (int lag = 0; lag < n_lags; ++lag) result += covariance[lag] * pulse_weights[q * n_lags + lag];
        result = 10 * log10(result + STEADY);
    } else if (kind >= RATE) {
        const int count = n_beats[(second * n_signals + signal) * n_bands + band];
        const i64 at = (second * offsets[n_signals] + offsets[signal]) * n_bands + band;
        result = kind == RATE ? (double)count / n_frames : of_beats({gaps + at, n_bands}, {jitters + at, n_bands}, count, kind, first);
    } else {
        double highest = covariance[first], lowest = highest;
        for (int lag = first + 1; lag < second; ++lag)
            highest = fmax(highest, covariance[lag]), lowest = fmin(lowest, covariance[lag]);
        result = (kind == PEAK ? highest : highest - lowest) / (covariance[0] + STEADY);
        result = rint(result / CORRELATION_STEP) * CORRELATION_STEP;
    }
    features[((i64)q * n_bands + band) * n_signals + signal] = (float)result;
}
