"""SEG-D, the format of land recorders: demultiplexed shot records of revisions 0 to 3.0.

`walk.py` finds a file's records, with `record.py` for each one's headers and `traces.py` for its
traces. `probe.py` makes a layout of them, and `reader.py` then gives header words and samples.
"""
