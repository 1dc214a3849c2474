"""Aligns neighbouring traces on their picks, and separates their shared signal from noise."""
