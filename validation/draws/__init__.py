"""Any sampler's draws, read and put under this package's names."""
