"""Time and peak memory of the traveltime model's fit, on generated picks of a 3D survey.

Run `python -m benchmarks.traveltime`. Each size runs in a process of its own.
"""

import argparse
import resource
import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np

from fbpick.traveltime.fit import fit_model
from fbpick.traveltime.rays import Rays
from fbpick.traveltime.sample import Observations, Sampler

_PICKS_PER_STATION = 500
_PATCH_LINES = 10
_PATCH_CHANNELS = 200
_LINE_M = 200.0
_STATION_M = 25.0
_SHOTS_AT_ONCE = 50


def _places(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.column_stack([x, y, 20 * np.sin(x / 900) * np.cos(y / 1300)])


def _true_ms(rays: Rays) -> np.ndarray:
    """A direct wave and two refractors, under weathering that varies."""
    delay_ms = sum(
        15 + 6 * np.sin(x / 170 + y / 300) + 0.2 * z for x, y, z in (rays.source.T, rays.receiver.T)
    )
    offset_m = rays.offset_m
    slowness = 0.45 * (1 + 0.05 * np.sin((rays.source[:, 0] + rays.receiver[:, 0]) / 3000))
    return np.minimum(
        offset_m / 0.8, delay_ms + np.minimum(offset_m * slowness, 150 + offset_m * 0.3)
    )


def _shot_rays(ffids: np.ndarray, lines: int, channels: int) -> Rays:
    """Each shot stands at a place of its own, and is heard by the patch around it."""
    random = np.random.default_rng(ffids[0])
    line, channel = (random.uniform(0, count - 1, len(ffids)) for count in (lines, channels))
    row, column = np.divmod(np.arange(_PATCH_LINES * _PATCH_CHANNELS), _PATCH_CHANNELS)
    west = (channel - _PATCH_CHANNELS / 2).round().clip(0, channels - _PATCH_CHANNELS)
    south = (line - _PATCH_LINES / 2).round().clip(0, lines - _PATCH_LINES)
    receiver = _places(
        (west[:, None] + column).ravel() * _STATION_M, (south[:, None] + row).ravel() * _LINE_M
    )
    source = np.repeat(_places(channel * _STATION_M, line * _LINE_M), len(row), axis=0)
    offset_m = np.hypot(*(source - receiver)[:, :2].T)
    return Rays(source, receiver, offset_m, 0 * offset_m, np.repeat(ffids, len(row)), 0 * offset_m)


def pick_blocks(picks: int) -> Iterator[Observations]:
    """Picks have 1 ms of noise, and one in 20 is a period late."""
    shots = picks // (_PATCH_LINES * _PATCH_CHANNELS)
    receivers = picks // _PICKS_PER_STATION - shots
    lines = max(round((receivers * _STATION_M / _LINE_M) ** 0.5), _PATCH_LINES)
    channels = max(receivers // lines, _PATCH_CHANNELS)
    random = np.random.default_rng(0)
    for ffids in np.split(np.arange(shots), range(_SHOTS_AT_ONCE, shots, _SHOTS_AT_ONCE)):
        rays = _shot_rays(ffids, lines, channels)
        ones = np.ones(len(rays.ffid))
        time_ms = _true_ms(rays) + random.normal(0, ones) + 30 * (random.random(len(ones)) < 0.05)
        yield Observations(rays, time_ms, ones, ones > 0)


def measure(picks: int) -> str:
    """A row of the table."""
    sampler = Sampler()
    sampling_s = 0.0
    for block in pick_blocks(picks):
        start = time.process_time()
        sampler.add(block)
        sampling_s += time.process_time() - start
    start = time.process_time()
    model = fit_model(sampler.sample())
    fit_s = time.process_time() - start
    rays = next(pick_blocks(picks)).rays
    errors_ms = np.abs(model.predict(rays)[0] - _true_ms(rays))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_gb = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    return (
        f"| {picks:,} | {len(model.stations.keys):,} | {sampling_s:.1f} | {fit_s:.1f} "
        f"| {peak_gb:.2f} | {np.median(errors_ms):.2f} | {np.mean(errors_ms <= 4):.1%} |"
    )


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picks", type=int, help="measure only this size")
    if picks := parser.parse_args().picks:
        print(measure(picks))
        return
    print(
        "| Picks | Stations | Sampling, CPU s | Fit, CPU s | Peak memory, GB | Median error, ms "
        "| Within 4 ms |\n" + "|---" * 7 + "|",
        flush=True,
    )
    for picks in (12_500_000, 25_000_000, 50_000_000):
        subprocess.run([sys.executable, "-m", __spec__.name, f"--picks={picks}"], check=True)


if __name__ == "__main__":
    main()
