"""Turns header words into delays, positions and offsets."""

from dataclasses import replace

import numpy as np

from fbpick.batch import Columns
from fbpick.config.schema import Input
from fbpick.gather import HOLE_COLUMNS
from fbpick.io.seismic.layout import Findings, Layout
from fbpick.units import LONGEST_OFFSET_M, METRES_PER_UNIT, metres_from, to_degrees

PLAN_COLUMNS = ("source_x", "source_y", "receiver_x", "receiver_y")
_ANGULAR_UNITS = {2: "arc-seconds", 3: "degrees", 4: "dms"}
_DEEPEST_HOLE_M = 13_000.0
_POWERS_OF_TEN = (1, 10, 100, 1000, 10_000)


def scaled(values: np.ndarray, scalar: np.ndarray | int) -> np.ndarray:
    """Apply a SEG-Y scalar: negative divides, and 0 means 1."""
    return values * np.maximum(scalar, 1) / np.maximum(np.negative(scalar), 1)


def delays_ms(words: Columns, layout: Layout, settings: Input) -> np.ndarray:
    """The time of each trace's first sample after the shot instant."""
    if settings.delay_ms != "header":
        return np.full(len(words["delay"]), settings.delay_ms)
    return _time_ms(words["delay"], words["time_scalar"], layout)


def shot_holes(words: Columns, layout: Layout, settings: Input) -> Columns:
    """Each source's depth below the surface and its uphole time; NaN where none is given."""
    depth, uphole = words["source_depth"], words["uphole"]
    if settings.source_depths == "none" or not (depth.any() or uphole.any()):
        return {name: np.full(len(depth), np.nan) for name in HOLE_COLUMNS}
    scalar = settings.elevation_scalar
    depth = scaled(depth, words["elevation_scalar"] if scalar == "header" else scalar)
    uphole_ms = _time_ms(uphole, words["time_scalar"], layout)
    is_possible = (depth > 0) & (depth * METRES_PER_UNIT[settings.length_unit] < _DEEPEST_HOLE_M)
    return {
        "source_depth": np.where(is_possible, depth, np.nan),
        "uphole_ms": np.where(uphole_ms > 0, uphole_ms, np.nan),
    }


def _time_ms(delay: np.ndarray, scalar: np.ndarray, layout: Layout) -> np.ndarray:
    # SU uses the scalar's bytes for something else, and old SEG-Y files hold junk there.
    if layout.container != "segy" or not scalar.any():
        return delay.astype(np.float64)
    return scaled(delay, np.where(np.isin(np.abs(scalar), _POWERS_OF_TEN), scalar, 1))


def positions(words: Columns, bounds: np.ndarray, settings: Input) -> Columns:
    """Scaled coordinates and elevations; NaN in a gather that has only zeros for them."""
    columns = {}
    for names, key in (
        (PLAN_COLUMNS, "coordinate_scalar"),
        (("source_z", "receiver_z"), "elevation_scalar"),
    ):
        scalar = words[key] if getattr(settings, key) == "header" else getattr(settings, key)
        is_set = _in_any_trace(np.logical_or.reduce([words[name] for name in names]), bounds)
        times, divisor = np.maximum(scalar, 1), np.maximum(np.negative(scalar), 1)
        times = np.where(is_set, times, np.nan)
        columns.update({name: words[name] * times / divisor for name in names})
    return columns


def distances(columns: Columns, settings: Input) -> np.ndarray:
    """Horizontal source-receiver distances, in the file's unit of length."""
    source_x, source_y, receiver_x, receiver_y = (columns[name] for name in PLAN_COLUMNS)
    if settings.coordinate_unit == "length":
        east, north = receiver_x - source_x, receiver_y - source_y
        return np.sqrt(east * east + north * north)
    east, north = metres_from(receiver_x, receiver_y, source_x, source_y, settings.coordinate_unit)
    return np.hypot(east, north) / METRES_PER_UNIT[settings.length_unit]


def offsets(words: Columns, columns: Columns, bounds: np.ndarray, settings: Input) -> np.ndarray:
    """Unsigned offsets from the chosen place; the offset word stands in for missing coordinates."""
    if settings.offsets == "none":
        return np.full(bounds[-1], np.nan)
    stated = np.where(_in_any_trace(words["offset"] != 0, bounds), np.abs(words["offset"]), np.nan)
    if settings.offsets == "header":
        return stated
    measured = distances(columns, settings)
    return np.where(np.isnan(measured), stated, measured)


def resolve_geometry(words: Columns, layout: Layout, settings: Input, findings: Findings) -> Input:
    """Settle the units and the source of offsets from sampled headers."""
    if settings.length_unit == "auto":
        settings = replace(settings, length_unit=layout.length_unit)
    holes = shot_holes(words, layout, settings)
    if settings.source_depths == "auto" and np.isfinite(list(holes.values())).any():
        settings = replace(settings, source_depths="header")
        findings.reasons.append("sources below the surface: trace header byte 49 or 95 says so")
    columns = positions(words, np.array([0, len(words["offset"])]), settings)
    stated = np.abs(words["offset"])
    if settings.coordinate_unit == "auto":
        unit = _coordinate_unit(words, columns, settings, findings)
        settings = replace(settings, coordinate_unit=unit)
    if settings.coordinate_scalar == "header" and np.isfinite(columns["source_x"][0]):
        odd = set(np.abs(words["coordinate_scalar"]).tolist()) - {0, *_POWERS_OF_TEN, 1e5, 1e6, 1e7}
        if odd:
            findings.warnings.append(
                f"the coordinate scalar {min(odd)} is not a power of ten. It is applied; "
                "input.coordinate_scalar overrides it."
            )
    if settings.offsets != "auto":
        return settings

    measured = distances(columns, settings)
    is_absurd = np.median(measured) * METRES_PER_UNIT[settings.length_unit] > LONGEST_OFFSET_M
    lacks_one_end = any(
        not (words[f"{end}_x"].any() or words[f"{end}_y"].any()) for end in ("source", "receiver")
    )
    disagree = stated.any() and _disagree(measured, stated)
    choice = "coordinates"
    if disagree and (is_absurd or lacks_one_end or not np.ptp(measured) > 0):
        choice = "header"
        if np.isfinite(measured[0]):
            findings.warnings.append(
                "the coordinates are incomplete or absurd, so offsets come from the offset word. "
                "input.offsets overrides this."
            )
    elif disagree:
        findings.warnings.append(
            f"offsets from the coordinates (median {np.median(measured):,.1f}) disagree with the "
            f"offset word (median {np.median(stated):,.0f}). The coordinates are used; check "
            'input.coordinate_scalar, or set input.offsets = "header".'
        )
    elif is_absurd:
        findings.warnings.append(
            f"the coordinates give absurd offsets (median {np.median(measured):,.0f}). Check "
            'input.coordinate_scalar, or set input.offsets = "none".'
        )
    if settings.geometry_csv:
        findings.reasons.append(f"geometry from {settings.geometry_csv}, where it has the trace")
        return replace(settings, offsets="coordinates")
    if np.isnan(measured[0]) and not stated.any():
        findings.reasons.append("no geometry in the sampled headers: picks follow trace order")
    else:
        place = "offset word" if choice == "header" else "coordinates"
        findings.reasons.append(f"offsets in {settings.length_unit}, from the {place}")
    return replace(settings, offsets=choice)


def _in_any_trace(is_set: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    return np.repeat(np.logical_or.reduceat(is_set, bounds[:-1]), np.diff(bounds))


def _disagree(measured: np.ndarray, stated: np.ndarray) -> bool:
    """The offset word is rounded to whole units, and may be along the line."""
    return bool(np.mean(np.abs(measured - stated) <= 1 + 0.02 * stated) < 0.8)


def _coordinate_unit(words: Columns, columns: Columns, settings: Input, findings: Findings) -> str:
    unit = _ANGULAR_UNITS.get(int(np.median(words["coordinate_unit"])))
    if unit is None or np.isnan(columns["source_x"][0]):
        return "length"
    longitude, latitude = (
        np.abs(to_degrees(np.append(columns[f"source_{axis}"], columns[f"receiver_{axis}"]), unit))
        for axis in "xy"
    )
    stated = np.abs(words["offset"])
    as_angles = distances(columns, replace(settings, coordinate_unit=unit))
    as_lengths = distances(columns, replace(settings, coordinate_unit="length"))
    is_false = (
        longitude.max() > 360
        or latitude.max() > 90
        # Local coordinates read as angles put the survey in the sea off West Africa.
        or (latitude.max() < 3 and longitude.max() < 3)
        or not latitude.any()
        or np.median(as_angles) > LONGEST_OFFSET_M
        or (stated.any() and not _disagree(as_lengths, stated))
    )
    if is_false and (not stated.any() or _disagree(as_angles, stated)):
        findings.warnings.append(
            f"the headers say that coordinates are in {unit}, but they look like lengths and are "
            "read so. input.coordinate_unit overrides this."
        )
        return "length"
    findings.reasons.append(f"coordinates in {unit}: trace header byte 89 says so")
    return unit
