"""The machine: compiled kernels, threads, time, signals and safe writing."""
