"""Head-wave times of a 3D survey over a known near surface, to check statics against."""

import numpy as np

from fbpick.traveltime.rays import Rays
from fbpick.traveltime.sample import Observations

DATUM_M = 200.0
WEATHERING_M_S = 800.0
REPLACEMENT_M_S = 2300.0
STATION_M = 25.0
LINE_M = 150.0
_DEEP_M_S = 3800.0
_DEEP_DELAY_MS = 130.0


def elevation_m(places: np.ndarray) -> np.ndarray:
    """Of the surface."""
    x = places[:, 0]
    y = places[:, 1]
    return 300 + 12 * np.sin(x / 310) * np.cos(y / 270) + 3 * np.sin((x + y) / 60)


def thickness_m(places: np.ndarray) -> np.ndarray:
    """Of the weathering."""
    x = places[:, 0]
    y = places[:, 1]
    return 18 + 8 * np.sin(x / 190 + y / 420) + 3 * np.sin((x + y) / 60)


def refractor_m_s(places: np.ndarray) -> np.ndarray:
    """The velocity under the weathering."""
    return 2300 + 250 * np.sin(places[:, 0] / 520) * np.cos(places[:, 1] / 700)


def true_static_ms(places: np.ndarray) -> np.ndarray:
    """For a station at the surface."""
    thickness = thickness_m(places)
    below_m = elevation_m(places) - thickness - DATUM_M
    return -1e3 * (thickness / WEATHERING_M_S + below_m / REPLACEMENT_M_S)


def _placed(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    plan = np.column_stack([x, y])
    return np.column_stack([plan, elevation_m(plan)])


def _delay_ms(places: np.ndarray) -> np.ndarray:
    return 1e3 * thickness_m(places) * np.sqrt(WEATHERING_M_S**-2 - refractor_m_s(places) ** -2.0)


def first_breaks(
    lines: int = 8, stations: int = 60, shots: int = 80, wild: float = 0.0, depth_m: float = 0.0
) -> Observations:
    """The direct wave and two refractions, with 1 ms of noise. `wild` of them are up to 100 ms off."""
    random = np.random.default_rng(1)
    line, station = np.divmod(np.arange(lines * stations), stations)
    receivers = _placed(station * STATION_M, line * LINE_M)
    sources = _placed(*(random.uniform(0, size, shots) for size in receivers[-1, :2]))
    shot, channel = np.divmod(np.arange(shots * len(receivers)), len(receivers))
    source = sources[shot]
    receiver = receivers[channel]
    offset_m = np.hypot(*(receiver - source)[:, :2].T)
    shares = (np.arange(12) + 0.5) / 12
    slowness = np.mean([1e3 / refractor_m_s(source + at * (receiver - source)) for at in shares], 0)
    uphole_ms = np.full(len(shot), 1e3 * depth_m / WEATHERING_M_S)
    delays_ms = _delay_ms(source) * (1 - depth_m / thickness_m(source)) + _delay_ms(receiver)
    refracted_ms = np.minimum(slowness * offset_m, _DEEP_DELAY_MS + 1e3 * offset_m / _DEEP_M_S)
    direct_ms = 1e3 * np.hypot(offset_m, depth_m) / WEATHERING_M_S
    time_ms = np.minimum(direct_ms, delays_ms + refracted_ms) + random.normal(0, 1, len(shot))
    time_ms += (random.random(len(shot)) < wild) * random.uniform(-100, 100, len(shot))
    rays = Rays(source, receiver, offset_m, uphole_ms, shot + 1, np.full(len(shot), depth_m))
    return Observations(rays, time_ms, np.ones(len(shot)), np.ones(len(shot), bool))
