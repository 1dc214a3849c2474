"""Picks and statics as trace header words, and safe writes to the headers of a survey."""
