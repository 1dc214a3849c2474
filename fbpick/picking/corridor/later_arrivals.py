"""Finds the corridors of later arrivals, such as S after P: the strongest paths that remain."""

import numpy as np

from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.corridor.tracking.by_order import follow_order
from fbpick.picking.corridor.tracking.score_panel import Moveout, score_traces
from fbpick.picking.results import Arrivals, Corridor
from fbpick.picking.settings import Settings


def later_settings(settings: Settings) -> Settings:
    """How a later arrival is timed: in a narrow corridor, with a polarity of its own."""
    width_ms = settings.parameters.later.width * settings.period_ms
    changes = {"corridor.shape": "path", "corridor.width_ms": width_ms, "corridor.repick": True}
    return settings.but(changes | {"pick.polarity": "mixed", "quality.check_extrema": False})


def later_corridors(
    recording: Recording, corridor: Corridor, arrivals: Arrivals, settings: Settings
) -> list[Corridor]:
    """One for each arrival after the first, in order; with no centre where a gather has no more."""
    first_ms = np.where(np.isnan(corridor.centre_ms), arrivals.time_ms, corridor.centre_ms)
    centres_ms = np.full((settings.config.pick.arrivals - 1, len(first_ms)), np.nan)
    traces = np.flatnonzero(recording.usable(settings) & np.isfinite(first_ms))
    flags = np.zeros_like(recording.flags)
    if centres_ms.size and len(traces):
        centres_ms[:, traces], flags[traces] = _follow(
            recording, traces, first_ms[traces], settings
        )
    width_ms = settings.parameters.later.width * settings.period_ms
    return [
        Corridor.around(centre_ms, width_ms)._replace(flags=flags)
        for centre_ms in np.sort(centres_ms, axis=0)
    ]


def _follow(
    recording: Recording, traces: np.ndarray, first_ms: np.ndarray, settings: Settings
) -> tuple[list[np.ndarray], np.ndarray]:
    later = settings.parameters.later
    apart_ms, centres_ms = later.apart * settings.period_ms, []
    bounds = np.searchsorted(traces, recording.batch.bounds)
    lines, sizes = np.unique(np.searchsorted(traces, recording.lines)), np.diff(bounds)
    step_ms = later.moveout_ratio * np.diff(first_ms, prepend=0)
    moveout = Moveout.around(lines, step_ms, settings.period_ms)
    panel = score_traces(recording, traces, bounds, settings, moveout, is_first=False)
    bin_ms = panel.start_ms[:, None] + panel.bin_ms * np.arange(panel.scores.shape[1])
    is_taken = bin_ms < first_ms[:, None] + apart_ms
    for _ in range(settings.config.pick.arrivals - 1):
        panel = panel.with_scores(np.where(is_taken, -1, panel.scores))
        time_ms = follow_order(panel, lines, step_ms)
        is_clear = panel.by_gather(panel.score_near(time_ms)) > later.least_score * sizes
        is_clear = np.repeat(is_clear, sizes) & (time_ms > first_ms + apart_ms / 2)
        centres_ms.append(np.where(is_clear, time_ms, np.nan))
        is_taken = np.abs(bin_ms - time_ms[:, None]) < apart_ms
    return centres_ms, panel.flags
