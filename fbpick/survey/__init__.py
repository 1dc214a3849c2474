"""Runs whole files: splits them into ranges of whole gathers, schedules, merges and resumes."""
