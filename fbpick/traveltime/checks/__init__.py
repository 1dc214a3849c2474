"""Finds what is wrong with a survey: elevations, the order of channels, and the timing of shots."""
