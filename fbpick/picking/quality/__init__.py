"""Stage 4: the SNR, uncertainty, flags and status of each pick, and times across gaps."""
