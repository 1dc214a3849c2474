"""Fits the layers under each station to the picks and uphole times. Start at `invert`."""
