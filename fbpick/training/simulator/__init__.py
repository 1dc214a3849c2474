"""Makes random shot gathers whose first breaks are known.

Times are in samples and frequencies in cycles a sample. Offsets are in trace spacings. Every range
is a guess at what crews record, drawn wide so that real gathers lie within it.
"""
