"""Positions and offsets, from headers and from the files beside a survey."""
