"""Writes a run's output, so that it can be resumed or undone."""
