"""Each trace's geometry: from its header, then SPS, the side table and the topography in turn."""

import numpy as np

from fbpick.config.schema import Input
from fbpick.gather import HOLE_COLUMNS
from fbpick.io.geometry import geometry
from fbpick.io.geometry.blank_positions import ENDS
from fbpick.io.geometry.side_geometry import side_geometry
from fbpick.io.geometry.sps import read_sps
from fbpick.io.geometry.topography import read_topography
from fbpick.io.layout import Layout
from fbpick.traces.batch import Columns
from fbpick.traces.holes import counted_depth
from fbpick.traces.segy_fields import CROSSLINE, INLINE, SEISMIC, VERTICAL

_COMPONENT_KINDS = (VERTICAL, INLINE, CROSSLINE)


def has_holes(settings: Input) -> bool:
    """Whether a file with these resolved settings has source depths or uphole times."""
    if settings.source_depths != "auto":
        return settings.source_depths == "header"
    return bool(
        (settings.sps and read_sps(*settings.sps).has_holes)
        or (settings.geometry_csv and side_geometry(settings.geometry_csv).has_holes)
    )


def trace_geometry(
    identity: Columns, words: Columns, bounds: np.ndarray, layout: Layout, settings: Input
) -> Columns:
    """Positions, offset, source depth and uphole time for whole gathers.

    Parameters
    ----------
    identity
        `trace`, `ffid`, `channel` and `kind`, each of shape (traces,).
    words
        The same traces' header words, as stored.
    bounds
        The first row of each gather, and then the count of rows.
    layout, settings
        The file's, with every `auto` settled.

    Returns
    -------
    Columns of shape (traces,), NaN where unknown. Lengths are in `settings.length_unit`,
    coordinates in `settings.coordinate_unit`, and the uphole time in ms. With SPS there is also
    `kind`, since relations can mark components.
    """
    columns = geometry.positions(words, bounds, settings)
    columns["offset"] = geometry.stated_offsets(words, columns, bounds, settings)
    columns.update(geometry.shot_holes(words, layout, settings))
    is_stated = np.full(bounds[-1], settings.offsets == "header")
    tables = []
    if settings.sps:
        sps = read_sps(*settings.sps)
        rows = sps.rows_of(words)
        tables.append(sps.columns(rows, settings.length_unit))
        columns["kind"] = _component_kinds(identity["kind"], rows["component"], settings)
    if settings.geometry_csv:
        table = side_geometry(settings.geometry_csv)
        tables.append(table.values(identity, layout.path, settings.length_unit))
    for given in tables:
        _overlay(columns, given)
        has_place = np.isfinite(given.get("source_x", np.nan) + given.get("receiver_x", np.nan))
        has_offset = np.isfinite(given.get("offset", np.nan))
        is_stated = np.where(
            has_place, has_offset & (settings.offsets == "header"), is_stated | has_offset
        )
    if settings.topography_csv:
        ground = read_topography(settings.topography_csv).in_unit(settings.length_unit)
        for end in ENDS:
            columns[f"{end}_z"] = ground.at(columns[f"{end}_x"])
    if settings.source_depths == "none":
        columns.update({name: np.full(bounds[-1], np.nan) for name in HOLE_COLUMNS})
    measured = geometry.distances(columns, settings)
    depth = counted_depth(_in_lengths(columns, settings), measured, bounds)
    if depth.any():
        measured = np.hypot(measured, depth)
    columns["offset"] = np.where(
        is_stated | np.isnan(measured), np.abs(columns["offset"]), measured
    )
    if settings.offsets == "none":
        columns["offset"][:] = np.nan
    return columns


def _component_kinds(kind: np.ndarray, component: np.ndarray, settings: Input) -> np.ndarray:
    """Plain seismic channels that SPS puts on one station become its components, in turn."""
    is_component = (component >= 0) & (component < len(_COMPONENT_KINDS))
    if not is_component.any() or not set(_COMPONENT_KINDS) <= set(settings.trace_kinds):
        return kind
    is_component &= np.isin(kind, (0, SEISMIC))
    return np.where(is_component, np.take(_COMPONENT_KINDS, component, mode="clip"), kind)


def _in_lengths(columns: Columns, settings: Input) -> Columns:
    """Angles cannot be compared with depths, so the offsets alone then measure the spread."""
    if settings.coordinate_unit == "length":
        return columns
    return columns | dict.fromkeys(geometry.PLAN_COLUMNS, np.zeros(len(columns["offset"])))


def _overlay(columns: Columns, given: Columns) -> None:
    for end in ENDS:
        if f"{end}_x" in given:
            # On a line given by x alone, y must not come from the headers' other system.
            is_foreign = np.isfinite(given[f"{end}_x"]) & (columns[f"{end}_y"] != 0)
            columns[f"{end}_y"] = np.where(is_foreign, np.nan, columns[f"{end}_y"])
    for name, column in given.items():
        columns[name] = np.where(np.isnan(column), columns[name], column)
