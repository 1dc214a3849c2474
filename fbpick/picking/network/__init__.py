"""The two networks: their inputs, their layers as Numba kernels, and their weights."""
