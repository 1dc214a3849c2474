"""Numba functions that several stages share. They take plain arrays, and no config."""
