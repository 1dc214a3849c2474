"""What fbpick's speed is set against. Each prints the traces it did and the seconds it took.

The clock starts after the imports, so the baselines pay no start-up time, while fbpick does.
"""

import mmap
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import segyio

SCRIPT_TRACES = 12_000


def read_bytes(path: Path, gather_traces: int) -> int:
    """Plain reading of the whole file."""
    buffer = mmap.mmap(-1, 1 << 20)  # page-aligned, which the fastest copies need
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass
    with segyio.open(path, ignore_geometry=True) as file:
        return file.tracecount


def flushed_copy(path: Path, gather_traces: int, copy: str) -> int:
    """`cp`, and then waiting until the copy is on the disk, as fbpick does for its own."""
    subprocess.run(["cp", path, copy], check=True)
    with Path(copy).open("r+b") as file:
        os.fsync(file.fileno())
    with segyio.open(path, ignore_geometry=True) as file:
        return file.tracecount


def segyio_read(path: Path, gather_traces: int, is_mapped: bool = False) -> int:
    """segyio reading the samples, a gather at a time."""
    with segyio.open(path, ignore_geometry=True) as file:
        if is_mapped:
            file.mmap()
        for start in range(0, file.tracecount, gather_traces):
            file.trace.raw[start : start + gather_traces]
        return file.tracecount


def segyio_mapped(path: Path, gather_traces: int) -> int:
    """The same with the whole file mapped, which is faster but counts as resident memory."""
    return segyio_read(path, gather_traces, is_mapped=True)


def obspy_script(path: Path, gather_traces: int) -> int:
    """segyio, a SciPy band-pass and ObsPy's MER, on the first traces only."""
    with segyio.open(path, ignore_geometry=True) as file:
        rate_hz = 1e6 / file.bin[segyio.BinField.Interval]
        sections = signal.butter(2, [30, 150], "bandpass", fs=rate_hz, output="sos")
        count = min(file.tracecount, SCRIPT_TRACES)
        for start in range(0, count, gather_traces):
            traces = file.trace.raw[start : min(start + gather_traces, count)]
            for trace in signal.sosfiltfilt(sections, traces):
                np.argmax(trigger.modified_energy_ratio(trace, round(0.02 * rate_hz)))
        return count


if __name__ == "__main__":
    name, survey, gather_size, *more = sys.argv[1:]
    if name == "obspy_script":
        from obspy.signal import trigger
        from scipy import signal
    began = time.perf_counter()
    done = globals()[name](Path(survey), int(gather_size), *more)
    print(done, time.perf_counter() - began)
