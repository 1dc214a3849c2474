"""Settles units, and what to believe of a file's geometry, from a sample of its headers."""

from dataclasses import replace

import numpy as np

from fbpick.config.schema import Input
from fbpick.io.geometry.blank_positions import shares_one_position
from fbpick.io.geometry.geometry import (
    LARGEST_COORDINATE_M,
    PLAN_COLUMNS,
    distances,
    positions,
    shot_holes,
    stored_positions,
)
from fbpick.io.geometry.sps import read_sps
from fbpick.io.geometry.trace_geometry import has_holes
from fbpick.io.layout import Findings, Layout
from fbpick.traces.batch import Columns
from fbpick.traces.holes import counted_depth
from fbpick.traces.segy_fields import DEAD, POWERS_OF_TEN
from fbpick.traces.units import LONGEST_OFFSET_M, METRES_PER_UNIT, to_degrees

_ANGULAR_UNITS = {2: "arc-seconds", 3: "degrees", 4: "dms"}
_TEST_DATA = 2


def resolve_geometry(
    words: Columns, begins: np.ndarray, layout: Layout, settings: Input, findings: Findings
) -> Input:
    """The settings with their units, positions and source of offsets settled.

    `words` are those of the sampled traces, and `begins` says which of them begin a gather.
    """
    if layout.container != "segd":  # whose probe names the test records
        _check_kinds(words, settings, findings)
    whole = np.array([0, len(words["offset"])])
    stored = stored_positions(words, whole, settings)
    has_plan = any(np.isfinite(stored[name]).any() for name in PLAN_COLUMNS)
    if settings.length_unit == "auto":
        # SEG-D names no unit, so there the SPS files decide.
        is_bare = layout.container == "segd" or not (has_plan or words["offset"].any())
        sps_unit = read_sps(*settings.sps).length_unit if settings.sps and is_bare else None
        settings = replace(settings, length_unit=sps_unit or layout.length_unit)
    if settings.coordinate_unit == "auto" and layout.container == "segd" and _are_angles(stored):
        if not settings.sps:
            findings.warnings.append(
                "the headers' positions look like degrees, in an unknown order, and are not used. "
                'Give input.sps; or, if longitude is first, set input.coordinate_unit = "degrees".'
            )
        settings = replace(settings, coordinate_unit="length", positions="none")
    if settings.coordinate_unit == "auto":
        settings = replace(
            settings, coordinate_unit=_coordinate_unit(words, stored, settings, findings)
        )
    if settings.sps and settings.coordinate_unit != "length":
        # SPS positions are on a map grid, and cannot be mixed with angles.
        settings = replace(settings, coordinate_unit="length", positions="none")
    holes = shot_holes(words, layout, settings)
    if settings.source_depths == "auto" and np.isfinite(list(holes.values())).any():
        settings = replace(settings, source_depths="header")
        findings.reasons.append("sources below the surface: trace header byte 49 or 95 says so")
    if has_plan and settings.positions != "none":
        _check_scalar(words, settings, findings)
    shots = _shot_bounds(np.append(True, np.diff(words["ffid"]) != 0))
    if has_plan and settings.positions == "auto":
        if cause := _rejection(words, stored, shots, settings):
            findings.warnings.append(cause)
            settings = replace(settings, positions="none", coordinate_unit="length")
        else:
            columns = positions(words, _shot_bounds(begins), settings)
            _check_blanks(words, columns, settings, findings)
    settings = replace(
        settings,
        positions="checked" if settings.positions == "auto" else settings.positions,
        source_depths="header" if has_holes(settings) else "none",
    )
    if settings.offsets != "auto":
        return settings
    columns = positions(words, shots, settings) | holes
    return _choose_offsets(words, columns, shots, settings, findings)


def _are_angles(stored: Columns) -> bool:
    """No spread fits within half a metre, but most fit within half a degree."""
    places = np.array([stored["receiver_x"], stored["receiver_y"]])
    places = places[:, np.isfinite(places).all(axis=0)]
    if not places.size:
        return False
    return bool(np.abs(places).max() <= 360 and 0 < np.ptp(places, axis=1).max() < 0.5)


def _shot_bounds(begins: np.ndarray) -> np.ndarray:
    """The runs that begin at these traces, or the whole sample where it is not sorted by shot."""
    count = len(begins)
    starts = np.flatnonzero(begins[1:]) + 1
    if 4 * len(starts) >= count:
        return np.array([0, count])
    return np.concatenate([[0], starts, [count]])


def _check_kinds(words: Columns, settings: Input, findings: Findings) -> None:
    if not np.isin(words["kind"], settings.trace_kinds).any():
        codes = np.unique(words["kind"]).astype(int).tolist()[:8]
        findings.warnings.append(
            f"every sampled trace is excluded by its kind (byte 29 is {', '.join(map(str, codes))}) "
            f"and gets no pick. If these are seismic traces, set input.trace_kinds = {codes}."
        )
    tests = np.unique(words["ffid"][words["data_use"] == _TEST_DATA])
    if len(tests):
        findings.warnings.append(
            f"byte 35 marks test data, as in FFID {tests[0]}. It is picked like the rest: take it "
            "out of the table if it is no shot."
        )


def _check_scalar(words: Columns, settings: Input, findings: Findings) -> None:
    odd = set(np.abs(words["coordinate_scalar"]).tolist()) - {0, *POWERS_OF_TEN, 1e5, 1e6, 1e7}
    if odd and settings.coordinate_scalar == "header":
        findings.warnings.append(
            f"the coordinate scalar {min(odd)} is not a power of ten. It is applied; "
            "input.coordinate_scalar overrides it."
        )


def _rejection(words: Columns, stored: Columns, shots: np.ndarray, settings: Input) -> str:
    """Why none of the file's positions can be believed; nothing if some can."""
    metres = METRES_PER_UNIT[settings.length_unit]
    has_ends = np.logical_and.reduce(
        [
            np.abs(stored[f"{end}_x"]) + np.abs(stored[f"{end}_y"]) > 0
            for end in ("source", "receiver")
        ]
    )
    offset = _median(distances(stored, settings)[has_ends])
    size = _median(np.fmax.reduce([np.abs(stored[name]) for name in PLAN_COLUMNS]))
    if offset * metres > LONGEST_OFFSET_M or size * metres > LARGEST_COORDINATE_M:
        return (
            "the coordinates are absurd, so the positions are taken as unknown. Check "
            "input.coordinate_scalar; if they are stored as floats, set input.header_bytes, as in "
            '{source_x = "73:float32"}.'
        )
    has_receiver = np.abs(stored["receiver_x"]) + np.abs(stored["receiver_y"]) > 0
    if has_receiver.any() and shares_one_position(stored, words, shots).all():
        return (
            "all receivers of a shot have one position, probably the recorder's, so the positions "
            "are taken as unknown. Give them in input.geometry_csv or input.sps."
        )
    return ""


def _check_blanks(words: Columns, columns: Columns, settings: Input, findings: Findings) -> None:
    is_station = np.isin(words["kind"], (*settings.trace_kinds, DEAD))
    is_unknown = np.isnan(columns["source_x"] + columns["receiver_x"]) & is_station
    if is_unknown.any() and not (settings.geometry_csv or settings.sps):
        findings.warnings.append(
            "some traces have a blank or absurd source or receiver position, which is taken as "
            'unknown. Give it in input.geometry_csv, or set input.positions = "header" if it is true.'
        )


def _choose_offsets(
    words: Columns, columns: Columns, shots: np.ndarray, settings: Input, findings: Findings
) -> Input:
    tables = list(settings.sps)
    if settings.geometry_csv:
        tables.append(settings.geometry_csv)
    if tables:
        findings.reasons.append(f"geometry from {', '.join(tables)}, where it has the trace")
        return replace(settings, offsets="coordinates")
    measured = distances(columns, settings)
    stated = np.abs(np.nan_to_num(words["offset"]))
    if np.isnan(measured).all() and not stated.any():
        findings.reasons.append("no geometry in the sampled headers: picks follow trace order")
        return replace(settings, offsets="coordinates")
    choice = "header" if np.isnan(measured).all() else "coordinates"
    slant = np.hypot(measured, counted_depth(columns, measured, shots))
    if stated.any() and _disagree(measured, stated) and _disagree(slant, stated):
        if np.nanmin(slant) == np.nanmax(slant) or any(
            not (np.abs(columns[f"{end}_x"]) + np.abs(columns[f"{end}_y"]) > 0).any()
            for end in ("source", "receiver")
        ):
            findings.warnings.append(
                "the coordinates are incomplete, so offsets come from the offset word and the "
                'positions are taken as unknown. input.positions = "header" keeps them.'
            )
            kept = "header" if settings.positions == "header" else "none"
            return replace(settings, offsets="header", positions=kept)
        findings.warnings.append(
            f"offsets from the coordinates (median {_median(measured):,.1f}) disagree with the "
            f"offset word (median {np.median(stated):,.0f}). The coordinates are used; check "
            'input.coordinate_scalar, or set input.offsets = "header".'
        )
    place = "offset word" if choice == "header" else "coordinates"
    findings.reasons.append(f"offsets in {settings.length_unit}, from the {place}")
    return replace(settings, offsets=choice)


def _median(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def _disagree(measured: np.ndarray, stated: np.ndarray) -> bool:
    """The offset word is rounded to whole units, and may be along the line."""
    misfit = np.abs(measured - stated) - 0.02 * stated
    return bool(np.sum(misfit <= 1) < 0.8 * np.sum(np.isfinite(misfit)))


def _coordinate_unit(words: Columns, columns: Columns, settings: Input, findings: Findings) -> str:
    unit = _ANGULAR_UNITS.get(int(np.median(words["coordinate_unit"])))
    if unit is None or np.isnan(columns["source_x"]).all():
        return "length"
    longitude = np.abs(to_degrees(np.append(columns["source_x"], columns["receiver_x"]), unit))
    latitude = np.abs(to_degrees(np.append(columns["source_y"], columns["receiver_y"]), unit))
    stated = np.abs(np.nan_to_num(words["offset"]))
    as_angles = distances(columns, replace(settings, coordinate_unit=unit))
    as_lengths = distances(columns, replace(settings, coordinate_unit="length"))
    is_false = (
        np.nanmax(longitude) > 360
        or np.nanmax(latitude) > 90
        # Local coordinates read as angles put the survey in the sea off West Africa.
        or (np.nanmax(latitude) < 3 and np.nanmax(longitude) < 3)
        or not latitude.any()
        or _median(as_angles) > LONGEST_OFFSET_M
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
