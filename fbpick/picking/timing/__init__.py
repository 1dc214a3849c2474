"""Stage 3: the time of the arrival within the corridor. `methods` chooses how."""
