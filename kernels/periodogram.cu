// The periodogram's two ends; cuFFT runs between them.

// A block takes one series. An offset belongs to bin 0 alone, and is kept out of the FFT.
extern "C" __global__ void move_to_start(const double* series, int length, double* moved, double* amplitudes) {
    const i64 row = (i64)blockIdx.x * length;
    const double first = series[row];
    double peak = 1e-200;
    for (int t = threadIdx.x; t < length; t += blockDim.x) {
        const double value = series[row + t] - first;
        moved[row + t] = value;
        peak = fmax(peak, fabs(value));
    }
    peak = block_max(peak);
    if (threadIdx.x == 0) amplitudes[blockIdx.x] = power_of_two_above(peak);
}

// A thread takes one bin. The grid keeps the FFT's rounding noise from becoming a feature.
extern "C" __global__ void round_magnitudes(
    const double* spectra,  // (n_series, length / 2 + 1, 2)
    const double* series, const double* amplitudes, i64 size, int length, double step,
    double* magnitudes      // (n_series, length / 2)
) {
    if (thread_number() >= size) return;
    const i64 s = thread_number() / (length / 2), bin = thread_number() % (length / 2);
    const double* parts = spectra + 2 * (s * (length / 2 + 1) + bin);
    const double real = bin ? parts[0] : parts[0] + length * series[s * length], grid = amplitudes[s] * step;
    magnitudes[thread_number()] = rint(sqrt(real * real + parts[1] * parts[1]) / grid) * grid;
}
