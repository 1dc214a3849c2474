"""Refraction statics by the delay-time method, on the survey's traveltime model."""
