"""A correlated 3D vibroseis survey: SEG-D records, their SEG-Y copy with no geometry, and SPS files."""

from itertools import product
from pathlib import Path

import numpy as np
import segyio

from fbpick.examples import segd, synthetic
from fbpick.gather import Gather

_DESIGN = synthetic.Design(shots=24, lines=4, stations=48, samples=400, hz=45.0)
_WEATHERING_M_S = 800.0
_REFRACTOR_M_S = 2400.0
_DATUM_M = 200.0
_SWEEP_HZ = (10, 80)
_SWEEP_MS = 12_000
_ORIGIN_M = (412_000.0, 5_730_000.0)
_FIRST_FFID = 101
_SOURCE_LINE = 500
_FIRST_STATION = 1001
_RECORDS = [f"day1/{_FIRST_FFID + shot:08}.segd" for shot in range(_DESIGN.shots)]
NAMES = ("raw.sgy", "raw.sps", "raw.rps", "raw.xps", "true-statics.csv", *_RECORDS)
_SPS_HEADER = [
    "H00 SPS format version num.     SPS 2.1;",
    "H20 Description of grid units   Metres;",
]


def write(paths: list[Path]) -> None:
    """Write the files that `NAMES` lists, to these paths."""
    survey, source_file, receiver_file, relation_file, truth, *records = paths
    design = _DESIGN
    random = np.random.default_rng(_DESIGN.seed)
    line, station = np.divmod(np.arange(design.lines * design.stations), design.stations)
    receivers = np.column_stack([station * design.station_m, line * design.line_m])
    shot = np.arange(design.shots)
    shares = np.column_stack([(shot + 0.5) / design.shots, shot * 0.618 % 1])
    sources = (shares * receivers.max(axis=0)).round(1)

    gathers = []
    for ffid, source in enumerate(sources, _FIRST_FFID):
        offset = np.hypot(receivers[:, 0] - source[0], receivers[:, 1] - source[1])
        head_wave_ms = _delay_ms(source) + _delay_ms(receivers) + 1e3 * offset / _REFRACTOR_M_S
        first_ms = np.minimum(1e3 * offset / _WEATHERING_M_S, head_wave_ms)
        traces = synthetic.record(design, random, offset, first_ms, _klauder)
        gathers.append(Gather(traces, design.dt_ms, ffid=ffid))
    for point, (path, gather) in enumerate(zip(records, gathers, strict=True), 1):
        segd.write_record(path, gather, (_SOURCE_LINE, point), line + 1, station + _FIRST_STATION)
    synthetic.write_segy(survey, gathers)
    with segyio.open(str(survey), "r+", ignore_geometry=True) as file:
        file.bin.update(hsfs=_SWEEP_HZ[0], hsfe=_SWEEP_HZ[1], hslen=_SWEEP_MS, hcorr=2)

    _write_sps(source_file, [_point("S", _SOURCE_LINE, n + 1, at) for n, at in enumerate(sources)])
    stations = zip(line + 1, station + _FIRST_STATION, receivers, strict=True)
    _write_sps(receiver_file, [_point("R", *each) for each in stations])
    spreads = product(range(design.shots), range(design.lines))
    _write_sps(relation_file, [_relation(*each) for each in spreads])

    rows = [f"source,{ffid},{_static(at)}" for ffid, at in enumerate(sources, _FIRST_FFID)]
    rows += [f"receiver,,{_static(at)}" for at in receivers]
    truth.write_text("\n".join(["kind,ffid,x,y,static_ms", *rows, ""]))


def _klauder(time_ms: np.ndarray, hz: float) -> np.ndarray:
    """The autocorrelation of a long sweep, whose spectrum is flat, scaled to centre on `hz`."""
    low, high = (hz * end / np.mean(_SWEEP_HZ) for end in _SWEEP_HZ)
    time_s = time_ms / 1e3
    # The Gaussian stands for the sweep's tapers, which shorten the side lobes.
    taper = np.exp(-((time_s * hz / 3) ** 2))
    return np.sinc((high - low) * time_s) * np.cos(2 * np.pi * hz * time_s) * taper


def _elevation_m(places: np.ndarray) -> np.ndarray:
    x, y = places.T
    return np.round(240 + 8 * np.sin(x / 230) * np.cos(y / 340), 1)


def _thickness_m(places: np.ndarray) -> np.ndarray:
    """The weathering fills the hills, and also a buried channel that the surface does not show."""
    x, y = places.T
    return 20 + 0.7 * (_elevation_m(places) - 240) + 9 * np.exp(-(((x - 600 - y / 3) / 120) ** 2))


def _delay_ms(places: np.ndarray) -> np.ndarray:
    return 1e3 * _thickness_m(places) * np.sqrt(_WEATHERING_M_S**-2 - _REFRACTOR_M_S**-2)


def _static(place: np.ndarray) -> str:
    thickness_m = _thickness_m(place)
    below_m = _elevation_m(place) - thickness_m - _DATUM_M
    static_ms = -1e3 * (thickness_m / _WEATHERING_M_S + below_m / _REFRACTOR_M_S)
    x, y = place + _ORIGIN_M
    return f"{x:.1f},{y:.1f},{static_ms:.2f}"


def _point(kind: str, line: int, point: int, place: np.ndarray) -> str:
    x, y = place + _ORIGIN_M
    name = f"{kind}{line:10.2f}{point:10.2f}  1"
    return f"{name:46}{x:9.1f}{y:10.1f}{_elevation_m(place):6.1f}"


def _relation(shot: int, line: int) -> str:
    count = _DESIGN.stations
    source = f"X{1:6}{_FIRST_FFID + shot:8}11{_SOURCE_LINE:10.2f}{shot + 1:10.2f}1"
    channels = f"{line * count + 1:5}{(line + 1) * count:5}1"
    stations = f"{line + 1:10.2f}{_FIRST_STATION:10.2f}{_FIRST_STATION + count - 1:10.2f}1"
    return source + channels + stations


def _write_sps(path: Path, records: list[str]) -> None:
    path.write_text("".join(f"{text:80}\n" for text in (*_SPS_HEADER, *records)))
