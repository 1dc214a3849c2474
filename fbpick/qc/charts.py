"""The report's figures."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fbpick.qc import style
from fbpick.qc.findings import Assessment
from fbpick.traces.batch import Columns

_MOST_POINTS = 40_000
_MOST_WAVELETS = 4


def time_against_offset(assessment: Assessment) -> Figure:
    """The picks and the refractors; against channel where there are no offsets."""
    figure = style.new_figure(10, 5)
    sample = assessment.totals.sample
    unit = assessment.findings["length_unit"]
    axes = figure.subplots()
    kept = _thinned(len(sample["time_ms"]))
    x = sample["distance"][kept]
    label = f"Offset ({unit})"
    if np.isnan(x).all():
        x = assessment.totals.receivers["channel"][sample["receiver"][kept]]
        label = "Channel"
    size = float(np.clip(12_000 / max(len(kept), 1), 1.5, 16))
    for status, is_good in (("good", True), ("doubtful", False)):
        colour, marker = style.STATUS_STYLE[status]
        rows = sample["is_good"][kept] == is_good
        axes.scatter(
            x[rows],
            sample["time_ms"][kept][rows],
            size,
            colour,
            marker=marker,
            linewidths=0,
            label=status,
        )
    for layer, dashes in zip(
        assessment.findings["refractors"], ("-", "--", "-.", ":"), strict=False
    ):
        ends = np.array([layer["min_offset"], layer["max_offset"]])
        time_ms = layer["intercept_ms"] + 1e3 * ends / max(layer["velocity"], 1)
        axes.plot(ends, time_ms, dashes, color="black", label=f"{layer['velocity']:,} {unit}/s")
    axes.set(xlabel=label, ylabel="Time (ms)")
    figure.legend(loc="outside right upper", frameon=False, markerscale=(30 / size) ** 0.5)
    return figure


def wavelets(assessment: Assessment) -> Figure:
    """The first few tables' stacked wavelets, each with the pick on it."""
    shown = list(assessment.wavelets.items())[:_MOST_WAVELETS]
    figure = style.new_figure(10, 1 + 2 * len(shown))
    panels = figure.subplots(len(shown), squeeze=False)[:, 0]
    for axes, (name, wavelet) in zip(panels, shown, strict=True):
        time_ms = wavelet["time_ms"]
        amplitude = wavelet["amplitude"]
        axes.axhline(0, color="0.7", linewidth=1)
        axes.plot(time_ms, amplitude, color=style.BLUE)
        axes.axvline(0, color=style.RED, linestyle="--", linewidth=1)
        axes.plot(0, np.interp(0, time_ms, amplitude), "o", color=style.RED, label="pick")
        axes.set(ylabel="Amplitude", ylim=(-1.1, 1.1))
        if len(assessment.wavelets) > 1:
            axes.set_title(name.encode(errors="replace").decode(), loc="left", parse_math=False)
    panels[0].legend(frameon=False)
    panels[-1].set(xlabel="Time from the pick (ms)")
    return figure


def distributions(assessment: Assessment, good_snr_db: float) -> Figure:
    """SNR by status, and the traces of each status and flag."""
    figure = style.new_figure(10, 4)
    snr = assessment.totals.snr
    findings = assessment.findings
    by_snr, counts = figure.subplots(1, 2, width_ratios=(3, 2))
    edges = np.arange(-20, 122, 2)
    for status, hatch in (("good", ""), ("doubtful", "////"), ("none", "xxx")):
        if (rows := snr["status"] == status).any():
            heights = np.histogram(
                snr["snr_db"][rows].clip(-20, 119), edges, weights=snr["traces"][rows]
            )[0]
            colour = style.STATUS_STYLE[status][0]
            by_snr.stairs(heights, edges, fill=not hatch, hatch=hatch, color=colour, label=status)
    by_snr.axvline(
        good_snr_db, color="0.2", linestyle="--", linewidth=1, label=f"{good_snr_db:g} dB"
    )
    by_snr.set(xlabel="SNR (dB, Wong's definition)", ylabel="Traces")
    by_snr.legend(frameon=False)
    bars = findings["status"] | {name: count for name, count in findings["flags"].items() if count}
    shares = 100 * np.array(list(bars.values())) / findings["traces"]
    colours = [style.STATUS_STYLE.get(name, ("0.75",))[0] for name in bars]
    counts.bar_label(counts.barh(list(bars), shares, color=colours), fmt="%.1f", padding=2)
    counts.set(xlabel="Traces with each status and flag (%)", xlim=(0, 115))
    counts.invert_yaxis()
    return figure


def maps(assessment: Assessment) -> Figure:
    """Shots and receivers by quality and by delay: in plan, or as profiles along a line."""
    totals = assessment.totals
    residuals = assessment.residuals
    unit = assessment.findings["length_unit"]
    x = np.append(totals.shots["x"], totals.receivers["x"])
    y = np.append(totals.shots["y"], totals.receivers["y"])
    known = np.isfinite(x + y)
    is_plan = known.any() and np.ptp(x[known]) > 0 and np.ptp(y[known]) > 0
    figure = style.new_figure(10, 7.5 if residuals else 4)
    grid = figure.subplots(
        2 if residuals else 1, 2, squeeze=False, sharex=bool(is_plan), sharey=bool(is_plan)
    )
    for column, (name, stations, number) in enumerate(
        (("Shots", totals.shots, "ffid"), ("Receivers", totals.receivers, "channel"))
    ):
        panels: list[tuple[np.ndarray, str, dict[str, Any]]] = [
            (100 * stations["good"], "Good picks (%)", {"cmap": "viridis", "vmin": 0, "vmax": 100})
        ]
        if residuals:
            delay_ms = (residuals.shot_ms, residuals.receiver_ms)[column]
            reach_ms = max(np.quantile(np.nan_to_num(np.abs(delay_ms)), 0.99), 1e-3)
            panels.append(
                (delay_ms, "Residual (ms)", {"cmap": "RdBu_r", "vmin": -reach_ms, "vmax": reach_ms})
            )
        for axes, (values, label, scale) in zip(grid[:, column], panels, strict=True):
            axes.set_title(name, loc="left")
            if is_plan:
                _plan(axes, stations, values, label, scale, unit)
            else:
                _profile(axes, stations, values, label, number, unit)
    return figure


def _plan(
    axes: Axes, stations: Columns, values: np.ndarray, label: str, scale: dict[str, Any], unit: str
) -> None:
    kept = _thinned(len(values))
    size = float(np.clip(14_000 / len(kept), 2, 70))
    edge: dict[str, Any] = {"edgecolors": "0.3", "linewidths": 0.5 if size > 20 else 0}
    points = axes.scatter(
        stations["x"][kept], stations["y"][kept], size, values[kept], **scale, **edge
    )
    axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})", facecolor="0.85")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=4)
    axes.figure.colorbar(points, ax=axes, label=label)


def _profile(
    axes: Axes, stations: Columns, values: np.ndarray, label: str, number: str, unit: str
) -> None:
    kept = _thinned(len(values))
    along = stations[number]
    name = "FFID" if number == "ffid" else "Channel"
    for axis in "yx":
        if len(np.unique(stations[axis][np.isfinite(stations[axis])])) > 1:
            along = stations[axis]
            name = f"{axis} ({unit})"
    axes.scatter(along[kept], values[kept], 14, style.BLUE)
    axes.set(xlabel=name, ylabel=label)
    axes.grid(alpha=0.3)


def reciprocity(assessment: Assessment) -> Figure:
    """The differences between times from A to B and from B to A."""
    figure = style.new_figure(10, 3)
    misfits_ms = assessment.pair_misfits_ms
    reach_ms = max(1.5 * float(np.quantile(np.abs(misfits_ms), 0.98)), 1e-2)
    axes = figure.subplots()
    axes.hist(
        misfits_ms.clip(-reach_ms, reach_ms), 61, range=(-reach_ms, reach_ms), color=style.BLUE
    )
    axes.set(
        xlabel="Time from A to B less time from B to A (ms); the end bars hold all beyond",
        ylabel="Pairs",
    )
    return figure


def _thinned(count: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).choice(count, min(count, _MOST_POINTS), replace=False))
