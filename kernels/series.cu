// Passes over whole series, each of which would take CuPy several kernels.

// A block takes one channel of one series.
extern "C" __global__ void inspect(const double* rows, i64 n_rows, int width, double* facts /* (5, n_rows) */) {
    const double infinity = __longlong_as_double(0x7ff0000000000000);
    double end = 0, count = 0, sum = 0, low = infinity, high = -infinity;
    for (int t = threadIdx.x; t < width; t += blockDim.x) {
        const double value = rows[(i64)blockIdx.x * width + t];
        if (value != value) continue;
        end = t + 1, count += 1, sum += value * 0x1p-24;  // so that it cannot overflow
        low = fmin(low, value), high = fmax(high, value);
    }
    end = block_max(end), count = block_sum(count), sum = block_sum(sum);
    low = -block_max(-low), high = block_max(high);
    if (threadIdx.x) return;
    facts += blockIdx.x;
    facts[END * n_rows] = end;
    facts[N_PRESENT * n_rows] = count;
    facts[MEAN_VALUE * n_rows] = sum / fmax(count, 1.0) * 0x1p24;
    facts[LOW * n_rows] = low;
    facts[HIGH * n_rows] = high;
}

// A block takes one channel of one series, which has a value; and each of its threads a stretch.
extern "C" __global__ void fill_gaps(const double* rows, int width, double* filled) {
    __shared__ int firsts[MAX_THREADS], lasts[MAX_THREADS];  // known steps, of each stretch
    const double* row = rows + (i64)blockIdx.x * width;
    double* out = filled + (i64)blockIdx.x * width;
    const int stretch = (width + blockDim.x - 1) / blockDim.x;
    const int start = min((int)threadIdx.x * stretch, width), end = min(start + stretch, width);
    int first = width, last = -1;
    for (int t = start; t < end; ++t)
        if (row[t] == row[t]) first = min(first, t), last = t;
    firsts[threadIdx.x] = first, lasts[threadIdx.x] = last;
    __syncthreads();
    int left = -1, beyond = width;
    for (int i = (int)threadIdx.x - 1; i >= 0 && left < 0; --i) left = lasts[i];
    for (int i = threadIdx.x + 1; i < blockDim.x && beyond == width; ++i) beyond = firsts[i];
    for (int t = start, right = start; t < end; ++t) {
        while (right < t || (right < end && row[right] != row[right])) ++right;
        if (right == t) {
            out[t] = row[left = t];
            continue;
        }
        const int next = right < end ? right : beyond;
        const double before = row[left >= 0 ? left : next] / 2, after = row[next < width ? next : left] / 2;
        out[t] = 2 * (before + (double)(t - left) / (next - left) * (after - before));
    }
}

// In the next four, a thread writes one value.

extern "C" __global__ void rescale(
    const double* values, const double* scale, i64 size, int n_channels, int width, double* out
) {
    if (thread_number() >= size) return;
    const double value = values[thread_number()] / scale[thread_number() / width % n_channels];
    out[thread_number()] = value == value ? limited(value) : 0;
}

extern "C" __global__ void resize(
    const double* values,  // (n_series, n_channels, width)
    const int* lengths,
    const double* filler,  // (n_series, n_channels), if it pads
    i64 size, int n_channels, int width, int length, int pads,
    double* out            // (n_series, n_channels, length)
) {
    if (thread_number() >= size) return;
    const i64 row = thread_number() / length;
    const int t = (int)(thread_number() % length), last = lengths[row / n_channels] - 1;
    const double* source = values + row * width;
    if (pads && last < length) {
        out[thread_number()] = t <= last ? source[t] : filler[row];
        return;
    }
    const double position = (double)t * last / max(length - 1, 1);
    const int left = (int)position;
    out[thread_number()] = source[left] + (position - left) * (source[min(left + 1, last)] - source[left]);
}

extern "C" __global__ void take_channels(
    const double* values, const int* channels, i64 size, int n_channels, int n_taken, int width, double* out
) {
    if (thread_number() >= size) return;
    const i64 row = thread_number() / width;
    out[thread_number()] = values[(row / n_taken * n_channels + channels[row % n_taken]) * width + thread_number() % width];
}

extern "C" __global__ void place_points(const double* points, i64 size, int count, int first, int n_points, float* rows) {
    if (thread_number() >= size) return;
    const float value = (float)points[thread_number()];
    rows[thread_number() / count * n_points + first + thread_number() % count] = fabsf(value) < (float)TINY ? 0.0f : value;
}
