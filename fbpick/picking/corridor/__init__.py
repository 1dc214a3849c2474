"""Stage 2: a centre and a half-width for each trace, within which the arrival is sought."""
