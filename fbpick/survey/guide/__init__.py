"""Reads a guide table, finds its traces, and takes its picks to the tasks of a run."""
