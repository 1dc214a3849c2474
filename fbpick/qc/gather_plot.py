"""Draws a gather with its picks, corridor and SNR."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from fbpick.gather import Gather
from fbpick.picks import Picks
from fbpick.qc import style

_MOST_WIGGLES = 150
_MOST_ROWS = 1200
_AGC_PERIODS = 4
# AGC treats no energy as under this share of the arrival's, so that quiet stays quiet before it.
_AGC_FLOOR = 0.3


@dataclass(frozen=True)
class Overlay:
    """What is drawn over a gather, with one value for each trace."""

    picks: Picks
    centre_ms: np.ndarray
    half_width_ms: np.ndarray
    period_ms: float
    cutoffs_db: dict[str, float]
    reference_ms: np.ndarray | None = None


@dataclass(frozen=True)
class View:
    """How a gather is drawn."""

    display: str = "auto"  # wiggle, density, or wiggle where the traces are few
    gain: str = "agc"  # agc or trace
    reduced: bool = False
    time_range_ms: tuple[float, float] | None = None


def draw_gather(gather: Gather, overlay: Overlay, view: View, title: str, step: int) -> Figure:
    """The gather above, and its SNR below. `gather` has every `step`th of the overlay's traces."""
    figure = style.new_figure(12, 7.5)
    section, strip = figure.subplots(2, 1, sharex=True, height_ratios=(5, 1))
    shift_ms = flattening_shift_ms(overlay) if view.reduced else np.zeros(len(overlay.picks))
    first_ms = float(gather.delay_ms.min())
    last_ms = float(gather.delay_ms.max()) + gather.traces.shape[1] * gather.dt_ms
    top_ms, bottom_ms = view.time_range_ms or time_range_ms(
        first_ms, last_ms, overlay, shift_ms, view
    )
    rows = int(np.clip((bottom_ms - top_ms) / gather.dt_ms * 3, 2, _MOST_ROWS))
    time_ms = np.linspace(top_ms, bottom_ms, rows)
    # No picture has room for more traces than this.
    shown = np.arange(0, len(gather), len(gather) // 4000 + 1)
    image = _gained(
        gather,
        shown,
        time_ms,
        shift_ms[::step],
        overlay.period_ms,
        view.gain,
        overlay.picks.time_ms[::step],
    )
    if view.display == "wiggle" or (view.display == "auto" and len(gather) <= _MOST_WIGGLES):
        _draw_wiggles(section, image, shown * step + 1, time_ms)
    else:
        extent = (0.5, len(shift_ms) + 0.5, bottom_ms, top_ms)
        section.imshow(image.T, "gray_r", aspect="auto", vmin=-1.3, vmax=1.3, extent=extent)
    _draw_overlay(section, strip, overlay, shift_ms)
    section.set_ylim(bottom_ms, top_ms)
    section.set_ylabel(f"Time from {'the corridor top' if view.reduced else 'the shot'} (ms)")
    section.set_title(title.encode(errors="replace").decode(), loc="left", parse_math=False)
    strip.set(xlim=(0, len(shift_ms) + 1), xlabel="Trace in the gather", ylabel="SNR (dB)")
    strip.locator_params("x", integer=True)
    figure.legend(loc="outside lower center", ncols=7, frameon=False)
    return figure


def draw_neighbourhoods(panels: Sequence[tuple[Gather, int, float]], period_ms: float) -> Figure:
    """Up to six sets of traces, each around one trace and time.

    The pick itself is not drawn, so that it cannot lead the eye.
    """
    figure = style.new_figure(11.7, 8.3)
    for index, (gather, own, centre_ms) in enumerate(panels):
        axes = figure.add_subplot(2, 3, index + 1)
        rows = np.arange(len(gather))
        time_ms = centre_ms + period_ms * np.linspace(-4, 3, 400)
        image = _gained(
            gather, rows, time_ms, np.zeros(len(gather)), period_ms, "trace", rows * np.nan
        )
        _draw_wiggles(axes, image, rows - own, time_ms)
        axes.plot(0.9 * image[own], time_ms, color=style.RED, linewidth=1.3)
        title = f"Trace {gather.trace[own]}: FFID {gather.ffid[own]}, channel {gather.channel[own]}"
        axes.set(xlim=(-own - 1, len(gather) - own), ylim=time_ms[[-1, 0]], title=title)
        axes.set(xlabel="Traces from the sampled one", ylabel="Time (ms)")
        axes.minorticks_on()
        axes.grid(axis="y", which="both", alpha=0.25)
    return figure


def _later_ms(picks: Picks) -> list[np.ndarray]:
    return [column for name, column in picks.extra.items() if name.startswith("time")]


def flattening_shift_ms(overlay: Overlay) -> np.ndarray:
    """The top of the corridor on each trace."""
    known = np.flatnonzero(np.isfinite(overlay.centre_ms))
    if not len(known):
        return np.zeros(len(overlay.centre_ms))
    centre_ms = np.interp(np.arange(len(overlay.centre_ms)), known, overlay.centre_ms[known])
    return centre_ms - overlay.half_width_ms[known].max()


def time_range_ms(
    first_ms: float, last_ms: float, overlay: Overlay, shift_ms: np.ndarray, view: View
) -> tuple[float, float]:
    """The times around the picks, of a gather recorded from `first_ms` to `last_ms`."""
    if view.reduced and shift_ms.any():
        return 0.0, 2 * np.nanmax(overlay.half_width_ms) + 2 * overlay.period_ms
    references = [] if overlay.reference_ms is None else [overlay.reference_ms]
    times_ms = np.concatenate([overlay.picks.time_ms, *references, *_later_ms(overlay.picks)])
    times_ms = times_ms[(times_ms >= first_ms) & (times_ms <= last_ms)]
    if not len(times_ms):
        return first_ms, last_ms
    margin_ms = 2 * overlay.period_ms + 0.1 * np.ptp(times_ms)
    return max(first_ms, times_ms.min() - margin_ms), min(last_ms, times_ms.max() + 1.5 * margin_ms)


def _gained(
    gather: Gather,
    shown: np.ndarray,
    time_ms: np.ndarray,
    shift_ms: np.ndarray,
    period_ms: float,
    gain: str,
    pick_ms: np.ndarray,
) -> np.ndarray:
    image = np.zeros((len(shown), len(time_ms)))
    samples = np.arange(gather.traces.shape[1])
    reach = max(round(_AGC_PERIODS * period_ms / gather.dt_ms / 2), 1)
    low = np.maximum(samples - reach, 0)
    high = np.minimum(samples + reach + 1, len(samples))
    for row, index in enumerate(shown):
        trace = np.nan_to_num(gather.traces[index].astype(np.float64), posinf=0, neginf=0)
        trace -= np.median(trace)
        if gain == "agc":
            sums = np.append(0, np.cumsum(trace**2))
            power = np.maximum(sums[high] - sums[low], 0) / (high - low)
            at_pick = np.interp(
                (pick_ms[index] - gather.delay_ms[index]) / gather.dt_ms, samples, power
            )
            trace /= np.sqrt(np.fmax(power, _AGC_FLOOR * at_pick) + 1e-12 * sums[-1] + 1e-300)
        wanted = (time_ms + shift_ms[index] - gather.delay_ms[index]) / gather.dt_ms
        image[row] = np.interp(wanted, samples, trace, 0, 0)
    if gain == "agc":
        return image / 1.5
    return image / (np.abs(image).max(axis=1, keepdims=True) + 1e-300)


def _draw_wiggles(axes: Axes, image: np.ndarray, places: np.ndarray, time_ms: np.ndarray) -> None:
    swing = 0.9 * image.clip(-1.2, 1.2)
    times = np.broadcast_to(time_ms, swing.shape)
    lobes = np.pad(swing.clip(0), ((0, 0), (1, 1))) + places[:, None]
    outlines = np.stack([lobes, np.pad(times, ((0, 0), (1, 1)), "edge")], axis=2)
    axes.add_collection(
        PolyCollection(list(outlines), facecolors="0.55", linewidths=0, rasterized=len(image) > 30)
    )
    lines = np.stack([swing + places[:, None], times], axis=2)
    axes.add_collection(
        LineCollection(list(lines), colors="0.15", linewidths=0.45, rasterized=len(image) > 30)
    )


def _draw_overlay(section: Axes, strip: Axes, overlay: Overlay, shift_ms: np.ndarray) -> None:
    picks = overlay.picks
    places = np.arange(1, len(picks) + 1)
    statuses = picks.status
    size = float(np.clip(5000 / len(picks), 7, 34))
    if np.isfinite(overlay.centre_ms).any():
        centre_ms = overlay.centre_ms - shift_ms
        # A gap at each jump, so that the corridor's edges do not join receiver lines.
        centre_ms[1:][np.abs(np.diff(centre_ms)) > 2 * overlay.half_width_ms[1:]] = np.nan
        for side, label in ((-1, "corridor"), (1, None)):
            edge_ms = centre_ms + side * overlay.half_width_ms
            section.plot(places, edge_ms, color=style.GREEN, linewidth=1.1, label=label)
    for status, (colour, marker) in style.STATUS_STYLE.items():
        chosen = statuses == status
        look: dict[str, Any] = {"s": size, "c": colour, "marker": marker, "zorder": 3}
        if status != "none":
            look |= {"edgecolors": "white", "linewidths": size / 60}
        label = f"{status} ({chosen.sum():,})"
        section.scatter(places[chosen], (picks.time_ms - shift_ms)[chosen], label=label, **look)
        strip.scatter(places[chosen], picks.snr_db[chosen], **look)
    for index, later_ms in enumerate(_later_ms(picks)):
        look = {
            "s": 1.5 * size,
            "c": style.GREEN,
            "marker": "D",
            "edgecolors": "white",
            "zorder": 3,
        }
        section.scatter(
            places, later_ms - shift_ms, label=None if index else "later arrival", **look
        )
    if overlay.reference_ms is not None:
        look = {"s": 3 * size, "c": style.RED, "marker": "_", "linewidths": 1.5, "zorder": 2.5}
        section.scatter(places, overlay.reference_ms - shift_ms, label="reference", **look)
    for (name, cutoff_db), dashes in zip(overlay.cutoffs_db.items(), ("--", ":"), strict=False):
        strip.axhline(
            cutoff_db, color="0.2", linestyle=dashes, linewidth=1, label=f"{name} {cutoff_db:g} dB"
        )
