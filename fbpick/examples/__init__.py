"""Writes the walk-throughs' surveys as a field crew would deliver them, with their true answers."""
