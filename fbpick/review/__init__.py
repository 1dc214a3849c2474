"""Brings a survey's samples and its pick tables together, for pictures and reports."""
