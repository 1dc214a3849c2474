"""Numba functions on plain arrays. No config objects and no I/O."""
