"""Seismic files to batches of gathers: the probe, the readers, geometry and grouping."""
