"""Which traces make each gather."""
