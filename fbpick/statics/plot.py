"""Draws the near surface, the statics, the misfit, and one shot before and after."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from fbpick.gather import Gather
from fbpick.qc import style
from fbpick.statics.solve import Statics
from fbpick.statics.straightness import static_of
from fbpick.tables.observations import read_observations
from fbpick.tables.pick_table import PickTable
from fbpick.traveltime.layout import long_axis
from fbpick.traveltime.rays import station_keys
from fbpick.traveltime.refractors import binned_curve

_LINE_WIDTH = 0.05  # receivers that spread less across than this share of along are on a 2D line
_MOST_TRACES = 120
_MOST_DOTS = 30_000
_LAYER_COLOURS = (style.ORANGE, style.GREEN, style.PINK)
_REFRACTOR_COLOURS = (style.BLUE, style.GREEN, style.PINK)


class Shot(NamedTuple):
    """Some traces of one shot, at the last refractor's offsets."""

    ffid: int
    rows: np.ndarray  # counted through all the tables
    offset_m: np.ndarray
    time_ms: np.ndarray  # NaN unless the pick is good
    static_ms: np.ndarray  # the source's and the receiver's together


def example_shot(statics: Statics, tables: Sequence[PickTable]) -> Shot:
    """The shot with the most good picks on the refractor, however much it gains."""
    sources = statics.sources
    near_m, far_m = statics.evidence.refractors.edges_m[-2:]
    shot = int(np.argmax(sources.sites.picks * np.isfinite(sources.static_ms)))
    parts = []
    start = 0
    left = sources.sites.picks[shot]
    for block in read_observations(tables):
        rays = block.rays
        is_shot = block.rays.shot_keys == sources.sites.keys[shot]
        rows = np.flatnonzero(is_shot & (rays.offset_m >= near_m) & (rays.offset_m <= far_m))
        time_ms = np.where(block.is_good, block.time_ms, np.nan)[rows]
        static_ms = static_of(statics.receivers, station_keys(rays.receiver[rows]))
        static_ms += sources.static_ms[shot]
        parts.append((start + rows, rays.offset_m[rows], time_ms, static_ms))
        start += len(is_shot)
        is_counted = is_shot & block.is_good & np.isfinite(block.time_ms)
        is_counted &= (rays.offset_m >= statics.evidence.refractors.edges_m[0]) & (
            rays.offset_m <= far_m
        )
        left -= is_counted.sum()
        if left <= 0:
            break
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    first = max(len(columns[0]) - _MOST_TRACES, 0) // 2
    shown = (column[first : first + _MOST_TRACES] for column in columns)
    return Shot(int(sources.sites.ffid[shot]), *shown)


def draw_statics(
    statics: Statics, summary: dict[str, Any], unit_m: float, shot: Shot, traces: Gather | None
) -> Figure:
    """One sheet, in the survey's unit. `traces` has one trace for each of the shot's rows."""
    figure = style.new_figure(12 + 2 * statics.layers, 13)
    unit = summary["length_unit"]
    ground, fit, gathers = figure.subfigures(3, squeeze=False, height_ratios=(2.3, 1, 1.4)).flat
    datum = summary["datum"]["value"]
    weathering = summary["weathering_velocity"]["value"]
    replacement = summary["replacement_velocity"]["value"]
    figure.suptitle(
        f"Statics to a datum of {datum:.1f} {unit}, with weathering at {weathering:.0f} {unit}/s "
        f"replaced at {replacement:.0f} {unit}/s"
    )
    across, along = np.linalg.eigvalsh(np.cov(statics.receivers.sites.places[:, :2].T))
    draw = _draw_section if across < _LINE_WIDTH**2 * along else _draw_maps
    draw(ground, statics, unit, unit_m)
    _draw_misfit(fit, statics, summary, unit_m)
    _draw_shot(gathers, shot, float(np.median(statics.receivers.velocities_m_s[:, -1])), traces)
    if scatter := summary["scatter_ms"]:
        gathers.suptitle(
            f"Over all shots, first breaks lie {scatter['before']:.1f} ms from a straight line "
            f"before statics, and {scatter['after']:.1f} ms after"
        )
    return figure


def _layer(index: int) -> str:
    return f"layer {index + 1}" if index else "weathering"


def _draw_section(panel: SubFigure, statics: Statics, unit: str, unit_m: float) -> None:
    section, speed, static = panel.subplots(3, 1, sharex=True, height_ratios=(2, 0.8, 1.4))
    sources = statics.sources
    receivers = statics.receivers
    axis = long_axis(receivers.sites.places)
    x = receivers.sites.places[:, :2] @ axis / unit_m
    source_x = sources.sites.places[:, :2] @ axis / unit_m - x.min()
    order = np.argsort(x)
    x = x[order] - x.min()
    top = receivers.sites.places[order, 2] / unit_m
    section.plot(x, top, color="0.15", label="surface")
    velocity = receivers.velocities_m_s[order] / unit_m
    speed.plot(x, velocity[:, 0], color=style.ORANGE, label="weathering")
    for layer in range(statics.layers):
        base = top - receivers.thicknesses_m[order, layer] / unit_m
        colour = _REFRACTOR_COLOURS[layer]
        section.fill_between(
            x, base, top, color=_LAYER_COLOURS[layer], alpha=0.35, label=_layer(layer)
        )
        section.plot(x, base, color=colour, label=f"refractor {layer + 1}")
        speed.plot(x, velocity[:, layer + 1], color=colour, label=f"refractor {layer + 1}")
        top = base
    source_z = (sources.sites.places[:, 2] - sources.sites.depth_m) / unit_m
    section.plot(source_x, source_z, "*", color=style.RED, label="sources")
    section.set_ylim(section.get_ylim())  # a distant datum must not flatten the section
    section.axhline(
        (statics.choices.datum_m or 0) / unit_m, color=style.GREY, linestyle="--", label="datum"
    )
    section.set_ylabel(f"Elevation ({unit})")
    speed.set_ylabel(f"Velocity ({unit}/s)")
    static_ms = receivers.static_ms[order]
    reach_ms = 2 * receivers.uncertainty_ms[order]
    static.fill_between(
        x,
        static_ms - reach_ms,
        static_ms + reach_ms,
        color=style.BLUE,
        alpha=0.2,
        label="two uncertainties",
    )
    static.plot(x, static_ms, color=style.BLUE, label="receivers")
    if (is_bare := receivers.sites.picks[order] == 0).any():
        static.plot(x[is_bare], static_ms[is_bare], "x", color=style.GREY, label="no picks")
    static.plot(source_x, sources.static_ms, "*", color=style.RED, label="sources")
    static.set(xlabel=f"Distance along the line ({unit})", ylabel="Static (ms)")
    for axes in (section, speed, static):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _draw_maps(panel: SubFigure, statics: Statics, unit: str, unit_m: float) -> None:
    sources = statics.sources
    receivers = statics.receivers
    maps = [
        (f"Elevation ({unit})", receivers, receivers.sites.places[:, 2] / unit_m),
        (
            f"Weathering velocity ({unit}/s)",
            receivers,
            receivers.velocities_m_s[:, 0].round() / unit_m,
        ),
    ]
    for layer in range(statics.layers):
        thickness = receivers.thicknesses_m[:, layer] / unit_m
        velocity = receivers.velocities_m_s[:, layer + 1] / unit_m
        maps.append((f"{_layer(layer).capitalize()} thickness ({unit})", receivers, thickness))
        maps.append((f"Refractor {layer + 1} velocity ({unit}/s)", receivers, velocity))
    maps += [
        ("Receiver static (ms)", receivers, receivers.static_ms),
        ("Receiver uncertainty (ms)", receivers, receivers.uncertainty_ms),
        ("Source static (ms)", sources, sources.static_ms),
        ("Source uncertainty (ms)", sources, sources.uncertainty_ms),
    ]
    corner = receivers.sites.places[:, :2].min(axis=0)
    grid = panel.subplots(2, len(maps) // 2, sharex=True, sharey=True)
    for axes, (title, stations, values) in zip(grid.T.flat, maps, strict=True):
        x, y = (stations.sites.places[:, :2] - corner).T / unit_m
        size = float(np.clip(20_000 / len(x), 1, 40))
        dots = axes.scatter(x, y, size, values, marker="s", linewidths=0, rasterized=True)
        panel.colorbar(dots, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
        axes.set_title(title, fontsize="medium")
        axes.set(aspect="equal", xlabel=f"East ({unit})", ylabel=f"North ({unit})")
        axes.label_outer()


def _draw_misfit(
    panel: SubFigure, statics: Statics, summary: dict[str, Any], unit_m: float
) -> None:
    has_holes = summary["uphole_misfit_ms"] is not None
    by_offset, by_shot, *others = panel.subplots(1, 3 if has_holes else 2)
    weights = statics.fit.weights
    good = np.flatnonzero(statics.is_refracted)
    good = good[:: len(good) // _MOST_DOTS + 1]
    offset = statics.evidence.picks.rays.offset_m[good] / unit_m
    misfit_ms = weights.misfit_ms[good]
    colours = np.take(_REFRACTOR_COLOURS, weights.refractor[good])
    by_offset.scatter(offset, misfit_ms, 4, colours, alpha=0.5, linewidths=0, rasterized=True)
    by_offset.plot(*binned_curve(offset, misfit_ms), color=style.RED, linewidth=1)
    limit_ms = max(1.5 * np.quantile(abs(misfit_ms), 0.98), 0.1)
    by_offset.set(
        title=f"Misfit: {summary['misfit_ms']:.1f} ms. A bend means another refractor",
        xlabel=f"Offset ({summary['length_unit']})",
        ylabel="Pick less model (ms)",
        ylim=(-limit_ms, limit_ms),
    )
    sources = statics.sources.sites
    is_named = statics.fit.is_mistimed
    late_ms = statics.fit.late_ms
    by_shot.plot(sources.ffid[~is_named], late_ms[~is_named], ".", color=style.GREY)
    by_shot.plot(sources.ffid[is_named], late_ms[is_named], "*", color=style.RED)
    by_shot.set(
        title=f"Shots against their ground: {is_named.sum():,} mistimed",
        xlabel="FFID",
        ylabel="Late by (ms)",
    )
    by_shot.locator_params("x", integer=True)
    for axes in (by_offset, by_shot):
        axes.axhline(0, color="0.15", linewidth=0.8)
    for axes in others:
        modelled_ms = sources.uphole_ms - statics.uphole_misfit_ms
        axes.plot(sources.ffid, modelled_ms, "_", color=style.BLUE, label="model")
        measured_ms = np.where(np.isnan(modelled_ms), np.nan, sources.uphole_ms)
        axes.plot(sources.ffid, measured_ms, ".", color=style.RED, label="measured")
        axes.set(
            title=f"Uphole misfit: {summary['uphole_misfit_ms']:.1f} ms",
            xlabel="FFID",
            ylabel="Uphole time (ms)",
        )
        axes.locator_params("x", integer=True)
        axes.legend(frameon=False)


def _draw_shot(panel: SubFigure, shot: Shot, velocity_m_s: float, traces: Gather | None) -> None:
    """Both sides have one time scale, and the refractor's moveout is taken out."""
    moveout_ms = 1e3 * shot.offset_m / velocity_m_s
    place = np.arange(len(shot.rows)) + 1
    shifts_ms = {"before": -moveout_ms, "after": shot.static_ms - moveout_ms}
    if np.isnan(shot.time_ms + shot.static_ms).all():
        return
    spans = [np.nanquantile(shot.time_ms + each, [0.02, 0.98]) for each in shifts_ms.values()]
    half_ms = max(1.2 * np.ptp(spans, axis=1).max(), 15 * traces.dt_ms if traces else 1)
    for axes, (name, shift_ms), span in zip(
        panel.subplots(1, 2), shifts_ms.items(), spans, strict=True
    ):
        time_ms = span.mean() + half_ms * np.linspace(-1, 1.5, 300)
        if traces:
            _draw_traces(axes, traces, time_ms, shift_ms)
        axes.plot(place, shot.time_ms + shift_ms, "o", color=style.RED, markersize=3.5)
        axes.set(
            title=f"FFID {shot.ffid} {name} statics",
            xlabel="Traces at the refractor's offsets",
            ylabel="Time less offset / velocity (ms)",
            ylim=time_ms[[-1, 0]],
        )


def _draw_traces(axes: Axes, traces: Gather, time_ms: np.ndarray, shift_ms: np.ndarray) -> None:
    recorded_ms = np.arange(traces.traces.shape[1]) * traces.dt_ms
    for row in np.flatnonzero(np.isfinite(shift_ms)):
        samples = np.nan_to_num(traces.traces[row].astype(float), posinf=0, neginf=0)
        wanted_ms = time_ms - shift_ms[row] - traces.delay_ms[row]
        swing = np.interp(wanted_ms, recorded_ms, samples - np.median(samples), 0, 0)
        swing = row + 1 + (1.5 * swing / (abs(swing).max() or 1)).clip(-1, 1)
        axes.plot(swing, time_ms, color="0.15", linewidth=0.45)
        axes.fill_betweenx(time_ms, row + 1, swing.clip(row + 1), color="0.55", linewidth=0)
