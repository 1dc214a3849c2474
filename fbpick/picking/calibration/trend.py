"""Fits one traveltime curve to the sampled gathers, near which every gather is searched first."""

import numpy as np

from fbpick.picking.calibration.period import Sighting
from fbpick.picking.corridor.tracking.event_panel import PERIODS_BEFORE, SHORT_PERIODS
from fbpick.picking.settings import Settings
from fbpick.traces.units import LONGEST_OFFSET_M
from fbpick.traveltime.concave import concave_curve

_KNOTS = 9
_FEWEST_TIMES = 24


def survey_trend(sighting: Sighting, settings: Settings) -> list[list[float]] | str:
    """A value for `corridor.trend`: "none" if one curve serves badly, or would save little."""
    period_ms = sighting.period_ms
    batches = [recording.batch for recording, _ in sighting.tracks]
    if max(batch.samples * batch.dt_ms for batch in batches) < 2 * SHORT_PERIODS * period_ms:
        return "none"
    offset_m = np.concatenate([batch.offset_m for batch in batches])
    time_ms = np.concatenate([corridor.centre_ms for _, corridor in sighting.tracks])
    probability = np.concatenate([corridor.probability for _, corridor in sighting.tracks])
    is_sure = (probability > 0.5) & (offset_m <= LONGEST_OFFSET_M)
    offset_m = offset_m[is_sure]
    periods = time_ms[is_sure] / period_ms
    if len(offset_m) < _FEWEST_TIMES or np.ptp(offset_m) < offset_m.max() / 2 or not offset_m.any():
        return "none"
    knots_m = offset_m.max() * np.linspace(0, 1, _KNOTS) ** 2
    rule = settings.parameters.traveltime_fit
    curve = concave_curve(offset_m, periods, np.concatenate([knots_m, offset_m]), rule)
    misfit = periods - curve[_KNOTS:]
    # A time this late cannot pull the fit, unlike one on a reverberation.
    is_other_event = misfit > SHORT_PERIODS - PERIODS_BEFORE
    is_far = (np.abs(misfit) > settings.parameters.trend.reach / 2) & ~is_other_event
    if is_far.mean() > settings.parameters.selection.rough_share:
        return "none"
    # Rounded to an eighth of a period, so that rounding errors move no pick.
    return np.column_stack([knots_m, np.round(8 * curve[:_KNOTS]) / 8 * period_ms]).tolist()
