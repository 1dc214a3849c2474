"""SEG-Y and SU: what a file holds, and how its traces are framed."""
