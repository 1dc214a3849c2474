"""Picks one survey as a folder of SEG-D records and as one SEG-Y file, both with SPS geometry.

`python -m benchmarks.segd FOLDER` prints the ratio of their rates by CPU time, and the peak memory
of the folder beside that of a tenth of it. FOLDER needs room for both copies.
"""

import argparse
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from fbpick.examples import segd, synthetic
from fbpick.gather import Gather

_DISTINCT_SHOTS = 10
_ROUNDS = 3
_FIRST_STATION = 1001


def write_survey(folder: Path, design: synthetic.Design, records: int) -> None:
    """Write `day/`, its first tenth as `tenth/`, `day.sgy`, and the SPS records as `day.sps`."""
    shots = [gather for gather, _ in synthetic.shots(design)]
    count = len(shots[0])
    line, station = np.divmod(np.arange(count), design.stations)
    for name in ("day", "tenth"):
        (folder / name).mkdir(parents=True)
    bare = [Gather(shot.traces, shot.dt_ms) for shot in shots]
    synthetic.write_segy(folder / "day.sgy", bare, is_ibm=False)
    data = (folder / "day.sgy").read_bytes()
    rows = np.frombuffer(data, np.uint8, offset=3600).reshape(len(shots), count, -1).copy()

    sps = []
    for row in range(count):
        place = (shots[0].receiver_x[row], shots[0].receiver_y[row])
        sps.append(_point("R", line[row] + 1, station[row] + _FIRST_STATION, place))
    with (folder / "day.sgy").open("wb") as file:
        file.write(data[:3600])
        for ffid in range(1, records + 1):
            shot = ffid % len(shots)
            rows[shot, :, 8:12] = list(ffid.to_bytes(4))
            file.write(rows[shot].data)
            path = folder / "day" / f"{ffid:08}.segd"
            gather = replace(bare[shot], ffid=ffid)
            segd.write_record(path, gather, (500, ffid), line + 1, station + _FIRST_STATION)
            if ffid <= records // 10:
                os.link(path, folder / "tenth" / path.name)
            sps.append(_point("S", 500, ffid, (shots[shot].source_x[0], shots[shot].source_y[0])))
            sps += [_relation(ffid, each, design.stations) for each in range(design.lines)]
    (folder / "day.sps").write_text("\n".join(sps))


def _point(kind: str, line: int, point: int, place: tuple[float, float]) -> str:
    return f"{kind}{line:10.2f}{point:10.2f}  1".ljust(46) + f"{place[0]:9.1f}{place[1]:10.1f}"


def _relation(ffid: int, line: int, stations: int) -> str:
    source = f"X{1:6}{ffid:8}11{500:10.2f}{ffid:10.2f}1"
    channels = f"{line * stations + 1:5}{(line + 1) * stations:5}1"
    receivers = f"{line + 1:10.2f}{_FIRST_STATION:10.2f}{_FIRST_STATION + stations - 1:10.2f}1"
    return source + channels + receivers


def cost(folder: Path, name: str) -> tuple[float, float]:
    """The CPU seconds and the peak megabytes of a whole run on one core."""
    options = [
        "-o",
        f"{name}.csv",
        "--overwrite",
        "--threads",
        "1",
        "--set",
        "input.sps=['day.sps']",
    ]
    command = [sys.executable, "-m", "fbpick", "run", name, *options]
    process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"fbpick failed on {folder / name}.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def main() -> None:
    """Write the survey unless it is there, and measure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--records", type=int, default=2000)
    parser.add_argument("--channels", type=int, default=480)
    parser.add_argument("--samples", type=int, default=1000)
    given = parser.parse_args()
    if not (given.folder / "day.sps").exists():
        design = synthetic.Design(
            shots=_DISTINCT_SHOTS, stations=given.channels // 4, samples=given.samples
        )
        write_survey(given.folder, design, given.records)
    # The runs take turns and the best counts, since other work on the machine only adds time.
    costs: dict[str, list[tuple[float, float]]] = {"tenth": [], "day": [], "day.sgy": []}
    for _ in range(_ROUNDS):
        for name, own in costs.items():
            own.append(cost(given.folder, name))
    seconds = {}
    for name, own in costs.items():
        seconds[name], megabytes = min(own)
        print(f"{name:8} {seconds[name]:6.1f} CPU s {megabytes:6.0f} MB")
    print(f"The folder is picked at {seconds['day.sgy'] / seconds['day']:.2f} of the file's rate.")


if __name__ == "__main__":
    main()
