"""Every table, read one way: dialects, units, run records, statuses, and rows matched to traces."""
