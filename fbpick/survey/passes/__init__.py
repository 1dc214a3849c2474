"""Runs a survey twice: keeps the first picks, fits the model to them, and revises them."""
