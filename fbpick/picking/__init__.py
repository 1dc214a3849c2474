"""Gathers and a config in, picks out; no files. `pipeline` gives the order of the stages."""
