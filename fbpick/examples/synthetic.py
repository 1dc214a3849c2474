"""Makes a land 3D survey with known first breaks, for the demo, the tests and the benchmarks."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fbpick.gather import POSITION_COLUMNS, Gather
from fbpick.traces.segy_fields import TRACE_WORDS

WEATHERING_M_S = 900.0
REFRACTOR_M_S = 2100.0
_LAYER_VELOCITIES_M_S = np.array([WEATHERING_M_S, REFRACTOR_M_S, 3600.0])
_INTERCEPTS_MS = np.array([0.0, 28.0, 95.0])
_ORIGIN_M = (412_000.0, 5_730_000.0)


@dataclass(frozen=True)
class Design:
    """The size and character of a survey."""

    shots: int = 12
    lines: int = 4
    stations: int = 60
    station_m: float = 25.0
    line_m: float = 150.0
    samples: int = 600
    dt_ms: float = 2.0
    hz: float = 35.0
    noise: float = 0.006
    bad_share: float = 0.06
    seed: int = 1


def wavelet(time_ms: np.ndarray, hz: float) -> np.ndarray:
    """A causal wavelet with its onset at time zero, a positive first lobe and a peak near 1."""
    cycles = np.maximum(time_ms, 0) * hz / 1e3
    return 1.9 * np.sin(2 * np.pi * cycles) * -np.expm1(-7 * cycles) * np.exp(-1.5 * cycles)


def shots(design: Design) -> Iterator[tuple[Gather, np.ndarray]]:
    """Yield each shot with its true first breaks, which are NaN on dead and noise-only channels."""
    random = np.random.default_rng(design.seed)
    x, y, static_ms = _receivers(design, random)
    # Faults 0, 1 and 2 are dead, noise-only and reversed channels.
    fault = np.floor(3 * random.random(len(x)) / max(design.bad_share, 1e-9))
    for shot in range(design.shots):
        source_x = round(x.max() * (shot + 0.5) / design.shots, 1)
        source_y = round(y.max() * (shot * 0.618 % 1), 1)
        offset = np.hypot(x - source_x, y - source_y)
        first_ms = np.min(_INTERCEPTS_MS + 1e3 * offset[:, None] / _LAYER_VELOCITIES_M_S, axis=1)
        first_ms += static_ms + _weathering_ms(source_x, source_y)
        traces = record(design, random, offset, first_ms)
        traces[fault == 0] = 0
        traces[fault == 1] = random.normal(0, 10 * design.noise, traces[fault == 1].shape)
        traces[fault == 2] *= -1
        gather = Gather(
            traces,
            design.dt_ms,
            trace=shot * len(x) + np.arange(len(x)),
            ffid=101 + shot,
            source_x=source_x + _ORIGIN_M[0],
            source_y=source_y + _ORIGIN_M[1],
            source_z=_elevation_m(source_x, source_y).round(1),
            receiver_x=x + _ORIGIN_M[0],
            receiver_y=y + _ORIGIN_M[1],
            receiver_z=_elevation_m(x, y).round(1),
        )
        is_recorded = (fault > 1) & (first_ms < design.samples * design.dt_ms - 2e3 / design.hz)
        yield gather, np.where(is_recorded, first_ms, np.nan)


def receiver_statics_ms(design: Design, datum_m: float) -> np.ndarray:
    """Each channel's true static, with the weathering replaced at the first refractor's velocity.

    A station's delay is half that refractor's intercept plus its own lag, and gives the thickness.
    """
    x, y, lag_ms = _receivers(design, np.random.default_rng(design.seed))
    delay_s = (_INTERCEPTS_MS[1] / 2 + lag_ms) / 1e3
    thickness_m = delay_s / np.sqrt(WEATHERING_M_S**-2 - REFRACTOR_M_S**-2)
    below_m = _elevation_m(x, y) - thickness_m - datum_m
    return -1e3 * (thickness_m / WEATHERING_M_S + below_m / REFRACTOR_M_S)


def write_segy(path: Path, gathers: Iterable[Gather], is_ibm: bool = True) -> None:
    """Write gathers as big-endian SEG-Y, with positions in tenths of a metre."""
    import segyio

    gathers = list(gathers)
    samples = gathers[0].traces.shape[1]
    interval_us = round(gathers[0].dt_ms * 1e3)
    spec = segyio.spec()
    spec.format = 1 if is_ibm else 5
    spec.samples = list(range(samples))
    spec.tracecount = sum(map(len, gathers))
    fixed = {"coordinate_scalar": -10, "elevation_scalar": -10, "kind": 1}
    fixed |= {"samples": samples, "interval": interval_us}
    with segyio.create(str(path), spec) as file:
        file.text[0] = segyio.tools.create_text_header({1: "SYNTHETIC SURVEY MADE BY FBPICK"})
        file.bin.update(hdt=interval_us, dto=interval_us, mfeet=1)
        index = 0
        for gather in gathers:
            words = {name: 10 * getattr(gather, name) for name in POSITION_COLUMNS}
            words |= {name: getattr(gather, name) for name in ("ffid", "channel", "offset")}
            rounded = {name: np.nan_to_num(words[name]).round().astype(int) for name in words}
            for row, trace in enumerate(gather.traces):
                header = fixed | {name: int(column[row]) for name, column in rounded.items()}
                file.header[index] = {TRACE_WORDS[name].byte: header[name] for name in header}
                file.trace[index] = trace.copy()  # segyio converts its argument in place
                index += 1


def _receivers(design: Design, random: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Each channel's x and y, and how late the ground under it makes its arrivals, in ms."""
    line, station = np.divmod(np.arange(design.lines * design.stations), design.stations)
    x = station * design.station_m
    y = line * design.line_m
    return x, y, _weathering_ms(x, y) + random.normal(0, 1.0, len(x))


def _elevation_m(x: np.ndarray | float, y: np.ndarray | float) -> np.ndarray:
    return 240 + 9 * np.sin(x / 260) * np.cos(y / 340) + 4 * np.sin((x - y) / 110)


def _weathering_ms(x: np.ndarray | float, y: np.ndarray | float) -> np.ndarray:
    return 10 + 0.6 * (_elevation_m(x, y) - 240)


def record(
    design: Design,
    random: np.random.Generator,
    offset: np.ndarray,
    first_ms: np.ndarray,
    shape: Callable[[np.ndarray, float], np.ndarray] = wavelet,
) -> np.ndarray:
    """One shot's traces: these first breaks, with later events, ground roll and noise."""
    time_ms = np.arange(design.samples) * design.dt_ms
    period_ms = 1e3 / design.hz

    def event(arrival_ms: np.ndarray, size: np.ndarray, hz: float = design.hz) -> np.ndarray:
        late_ms = (time_ms - np.maximum(arrival_ms, first_ms)[:, None]).astype(np.float32)
        return size[:, None] * shape(late_ms, hz)

    spreading = 1 / (1 + offset / 120)
    traces = event(first_ms, spreading**1.4)
    for delay in random.uniform(2, 7, 3):
        traces += event(first_ms + delay * period_ms, random.uniform(-2, 2) * spreading**1.4)
    for depth_ms in (330, 560, 810):
        reflection_ms = np.hypot(depth_ms, 1e3 * offset / 2600)
        traces += event(np.maximum(reflection_ms, first_ms + 2 * period_ms), 0.3 * spreading)
    traces += event(first_ms + period_ms + 1e3 * offset / 650, 4 * spreading**0.7, design.hz / 3)
    noise = np.fft.rfft(random.standard_normal(traces.shape))
    noise /= 1 + (np.fft.rfftfreq(design.samples, design.dt_ms / 1e3) / (2.5 * design.hz)) ** 2
    coloured = np.fft.irfft(noise, design.samples)
    level = design.noise * random.lognormal(0, 0.4, (len(offset), 1))
    return (traces + level * coloured / coloured.std()).astype(np.float32)
