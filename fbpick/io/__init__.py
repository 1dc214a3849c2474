"""Files in and out: probes and readers, geometry, and the encoders of each output."""
