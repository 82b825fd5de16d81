// The short-time Fourier transform's two ends; cuFFT runs between them.

// A thread writes one point of one frame.
extern "C" __global__ void cut_frames(
    const double* given,  // (n_series, n_channels, width)
    const int* lengths,   // (n_series,)
    const int* channels,  // (n_signals / n_series,)
    const i64* offsets,   // (n_signals + 1,)
    const double* taper,  // (window,)
    i64 n_series, int n_channels, int width, i64 n_signals, int window,
    double* frames        // (n_frames, window)
) {
    const i64 frame = thread_number() / window;
    if (frame >= offsets[n_signals]) return;
    i64 signal = 0;
    for (i64 end = n_signals; end - signal > 1;) {
        const i64 middle = (signal + end) / 2;
        if (offsets[middle] <= frame) signal = middle; else end = middle;
    }
    const i64 s = signal % n_series;
    const double* points = given + (s * n_channels + channels[signal / n_series]) * width;
    const int start = (int)(frame - offsets[signal]) * (window / 2), t = (int)(thread_number() % window);
    frames[thread_number()] = (points[min(start + t, lengths[s] - 1)] - points[min(start + 1, lengths[s] - 1)]) * taper[t];
}

// A thread sums one band of one frame.
extern "C" __global__ void sum_bands(
    const double* spectra,  // (n_frames, n_bins, 2)
    const int* edges,       // (n_bands + 1,)
    i64 n_frames, int n_bands,
    double* power           // (n_frames, n_bands)
) {
    const i64 frame = thread_number() / n_bands;
    if (frame >= n_frames) return;
    const int band = (int)(thread_number() % n_bands);
    const double* spectrum = spectra + frame * 2 * edges[n_bands];
    double total = 0;
    for (int i = 2 * edges[band]; i < 2 * edges[band + 1]; ++i) {
        const double part = i == 2 ? spectrum[2] + spectrum[0] / 2 : spectrum[i];  // without the frame's mean
        total += part * part;
    }
    power[thread_number()] = total;
}
