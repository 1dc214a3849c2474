"""Stage 0, once for each input: the period, band, hum, polarity and corridor width."""
