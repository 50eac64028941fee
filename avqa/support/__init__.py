"""What every other package may use: files, text, progress, cores and compiled kernels."""
