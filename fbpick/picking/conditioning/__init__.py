"""Stage 1: decode and filter windows of traces, and remove spikes, hum and crosstalk."""
