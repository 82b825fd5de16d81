"""CuPy arrays, and the kernels in `kernels/`. CuPy is imported when a device is opened."""
