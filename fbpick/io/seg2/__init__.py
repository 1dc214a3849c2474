"""SEG-2, the one-shot format of engineering seismographs."""
