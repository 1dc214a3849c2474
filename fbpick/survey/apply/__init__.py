"""Writes a table into the trace headers of a survey, as `fbpick apply` does."""
