"""First-break times over known near surfaces, to check statics against."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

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


@dataclass(frozen=True)
class Ground:
    """Layers under rolling hills. Each thickness and velocity swings by a share of its mean."""

    thickness_m: tuple[float, ...] = (10.0,)
    velocity_m_s: tuple[float, ...] = (600.0, 2000.0)
    thickness_swing: float = 0.3
    weathering_swing: float = 0.0
    refractor_swing: float = 0.03

    def thicknesses_m(self, places: np.ndarray) -> np.ndarray:
        """`[place, layer]`."""
        layer = np.arange(len(self.thickness_m))
        phase = places[:, :1] / (130 + 170 * layer) + places[:, 1:2] / 400 + 2 * layer
        return np.array(self.thickness_m) * (1 + self.thickness_swing * np.sin(phase))

    def slownesses(self, places: np.ndarray) -> np.ndarray:
        """`[place, layer + 1]`, in ms/m."""
        layer = np.arange(len(self.velocity_m_s))
        swing = np.where(layer, self.refractor_swing, self.weathering_swing)
        phase = places[:, :1] / (450 + 200 * layer) - places[:, 1:2] / 900 + layer
        return 1e3 / np.array(self.velocity_m_s) / (1 + swing * np.sin(phase))

    def above_m(self, places: np.ndarray, depth_m: np.ndarray) -> np.ndarray:
        """`[place, layer + 1]`: how much of a hole lies in each layer."""
        base_m = np.minimum(self.thicknesses_m(places).cumsum(axis=1), depth_m[:, None])
        return np.diff(base_m, prepend=0, append=depth_m[:, None], axis=1)

    def static_ms(
        self, places: np.ndarray, depth_m: np.ndarray, replacement_m_s: float
    ) -> np.ndarray:
        """To `DATUM_M`, with all the layers replaced."""
        below_m = self.thicknesses_m(places) - self.above_m(places, depth_m)[:, :-1]
        rest_m = elevation_m(places) - depth_m - below_m.sum(axis=1) - DATUM_M
        in_layers_ms = np.sum(below_m * self.slownesses(places)[:, :-1], axis=1)
        return -in_layers_ms - 1e3 * rest_m / replacement_m_s

    def first_breaks_ms(self, rays: Rays) -> np.ndarray:
        """The earliest of the head waves below the charge, and the wave that goes up from it."""
        at_source = self.slownesses(rays.source)
        at_receiver = self.slownesses(rays.receiver)
        shares = (np.arange(8) + 0.5) / 8
        path = rays.receiver - rays.source
        along = np.mean([self.slownesses(rays.source + at * path) for at in shares], axis=0)
        above_m = self.above_m(rays.source, rays.depth_m)
        below_m = self.thicknesses_m(rays.source) - above_m[:, :-1]
        under_receiver_m = self.thicknesses_m(rays.receiver)

        def delay_ms(thickness_m: np.ndarray, slowness: np.ndarray, p: np.ndarray) -> np.ndarray:
            vertical = np.sqrt((slowness[:, :-1] ** 2 - p[:, None] ** 2).clip(0))
            return np.sum(thickness_m * vertical, axis=1)

        own = np.count_nonzero(above_m[:, 1:] > 0, axis=1)  # the layer that holds the charge
        rows = np.arange(len(own))
        # The upgoing ray has the horizontal slowness that makes its time greatest.
        upper_m = np.where(np.arange(below_m.shape[1]) < own[:, None], under_receiver_m, 0)
        rise_m = above_m[rows, own] + np.where(own == 0, path[:, 2], 0)
        time_ms = np.zeros(len(own))
        for angle in np.pi / 2 * np.linspace(0, 1, 60) ** 2:
            inside_ms = along[rows, own] * (
                rays.offset_m * np.cos(angle) + abs(rise_m) * np.sin(angle)
            )
            upper_ms = delay_ms(upper_m, at_receiver, at_receiver[rows, own] * np.cos(angle))
            time_ms = np.maximum(time_ms, inside_ms + upper_ms)
        for layer in range(1, along.shape[1]):
            head_ms = along[:, layer] * rays.offset_m
            head_ms += delay_ms(below_m, at_source, at_source[:, layer])
            head_ms += delay_ms(under_receiver_m, at_receiver, at_receiver[:, layer])
            time_ms = np.where(layer > own, np.minimum(time_ms, head_ms), time_ms)
        return time_ms


TWO_LAYERS = Ground((12.0, 45.0), (600.0, 1700.0, 3300.0))
THREE_LAYERS = Ground((8.0, 30.0, 90.0), (500.0, 1300.0, 2400.0, 4200.0), thickness_swing=0.2)


def shoot(
    ground: Ground,
    depths_m: tuple[float, ...] = (0.0,),
    has_upholes: bool = True,
    lines: int = 1,
    stations: int = 160,
    station_m: float = 10.0,
    reach_m: float = 400.0,
    noise_ms: float = 0.5,
) -> Observations:
    """A shot between every fourth pair of stations, with the depths in turn.

    In 3D the shots wander between the lines. Uphole times are in whole milliseconds.
    """
    random = np.random.default_rng(1)
    line, station = np.divmod(np.arange(lines * stations), stations)
    receivers = _placed(station * station_m, line * LINE_M)
    x, y = receivers[station % 4 == 1, :2].T
    sources = _placed(x + station_m / 2, random.uniform(0, y.max(), len(y)).round(1))
    heard = KDTree(receivers[:, :2]).query_ball_point(sources[:, :2], reach_m, return_sorted=True)
    shot = np.repeat(np.arange(len(sources)), [len(each) for each in heard])
    source = sources[shot]
    receiver = receivers[np.concatenate(heard)]
    depth_m = np.resize(depths_m, len(sources)).astype(float)[shot]
    uphole_ms = np.zeros(len(shot))
    if has_upholes:
        uphole_ms = np.sum(ground.above_m(source, depth_m) * ground.slownesses(source), 1).round()
    offset_m = np.hypot(*(receiver - source)[:, :2].T)
    rays = Rays(source, receiver, offset_m, uphole_ms, shot + 1, depth_m)
    time_ms = ground.first_breaks_ms(rays) + random.normal(0, noise_ms, len(shot))
    return Observations(rays, time_ms, np.full(len(shot), noise_ms), np.ones(len(shot), bool))
