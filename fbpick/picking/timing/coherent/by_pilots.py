"""Times a large gather: the network times pilots, and cross-correlation carries that to the traces."""

from typing import NamedTuple

import numpy as np

from fbpick.kernels.numerics import TINY
from fbpick.kernels.running import running_median
from fbpick.kernels.simd import LANES
from fbpick.kernels.tiles import whole_lanes
from fbpick.kernels.waveforms import resample_rows
from fbpick.picking.network import design
from fbpick.picking.network.views import Waveforms
from fbpick.picking.quality.confidence import logistic
from fbpick.picking.receiver_lines import equal_groups
from fbpick.picking.settings import Settings
from fbpick.picking.timing.coherent import matching
from fbpick.picking.timing.coherent.by_network import Search, Timings, time_by_network
from fbpick.picking.timing.coherent.pilots import stack_pilots

# Interpolation reads two samples to each side.
_SPARE_SAMPLES = 2


class Carried(NamedTuple):
    """Arrays have one entry for each trace."""

    timings: Timings
    is_badly_served: np.ndarray  # by its group's pilot
    noise_share: np.ndarray  # the energy before its match over that of the match; at most 1


def time_by_pilots(
    waveforms: Waveforms, search: Search, lines: np.ndarray, settings: Settings
) -> Carried:
    """Time each group's pilot, and match its traces to that."""
    rule = settings.parameters.match
    dt_ms = waveforms.dt_ms
    period = settings.period_in(dt_ms)
    groups = equal_groups(lines, settings.parameters.pilot.traces)
    pilot_of = np.repeat(np.arange(len(groups) - 1), np.diff(groups))
    places = (np.array(search) - waveforms.start_ms) / dt_ms
    places = places.clip(0, waveforms.samples.shape[1] - 1)
    pilots, limits = stacked_pilots(waveforms, search, groups, lines, settings)
    pilot_lines = np.searchsorted(groups, lines)
    unknown_m = np.full(len(pilots.samples), np.nan)
    light = settings.model.lightest_timing
    timed = time_by_network(light, pilots, limits, unknown_m, pilot_lines, settings, is_flat=True)

    before = rule.before * period + settings.lead_ms / dt_ms
    length = int(before + rule.after * period) + 1
    templates = np.empty((len(pilots.samples), whole_lanes(length) + LANES), np.float32)
    padded = np.hstack([pilots.samples, np.zeros_like(templates)])
    resample_rows(padded, (timed.time_ms - pilots.start_ms) / dt_ms - before, templates)
    # A reverberation can match the pilot as well as the arrival does, so the search stays near.
    shift_ms = timed.time_ms - search.centre_ms[(groups[:-1] + groups[1:]) // 2]
    expected = places[0] + shift_ms[pilot_of] / dt_ms
    reach = rule.reach * period
    places[1:] = np.clip([expected - reach, expected + reach], places[1], places[2])
    found = np.empty((matching.MATCH_ROWS, len(pilot_of)))
    lengths = (period, before, length, whole_lanes(int(2 * reach)))
    matching.match_lines(
        waveforms.samples, places, templates, pilot_of, lines, lengths, rule, found
    )

    fit = np.abs(found[matching.CORRELATION])
    usual_fit = np.empty(len(fit))
    running_median(fit, lines, 2, usual_fit)
    own = logistic(found[matching.MARGIN])
    error_ms = rule.error * settings.period_ms * np.sqrt(1 / np.maximum(fit**2, 1 / 16) - 1 + TINY)
    positive = timed.positive[pilot_of]
    time_ms = waveforms.start_ms + found[matching.TIME] * dt_ms
    timings = Timings(
        time_ms=np.clip(time_ms, search.low_ms, search.high_ms),
        uncertainty_ms=np.hypot(timed.uncertainty_ms[pilot_of], error_ms),
        probability=timed.probability[pilot_of] * own,
        presence=timed.presence[pilot_of] * (fit > rule.noise_only * usual_fit),
        positive=np.where(found[matching.CORRELATION] < 0, 1 - positive, positive),
        correlation=fit,
    )
    sizes = np.diff(groups)
    served = np.add.reduceat(timings.probability, groups[:-1]) / sizes
    is_changing = _is_changing(1 - fit**2, found[matching.NOISE], groups, lines, rule.most_change)
    agreement = _agreement(templates[:, :length], pilot_lines)
    is_badly_served = (
        (served < rule.least_served) | is_changing | (agreement < rule.least_agreement)
    )
    return Carried(timings, is_badly_served[pilot_of], np.minimum(found[matching.NOISE], 1))


def _is_changing(
    misfit: np.ndarray, noise: np.ndarray, groups: np.ndarray, lines: np.ndarray, most: float
) -> np.ndarray:
    """Whether each group has more misfit than noise explains: a change of waveform, as at a crossover.

    A change over a few traces is lost in the group's mean, so each three neighbours are judged too.
    Their noise counts twice, since a measure of so few traces scatters more.
    """
    excess = np.clip(misfit - noise, -most, 3 * most)
    is_changing = np.add.reduceat(excess, groups[:-1]) > most * np.diff(groups)
    nearby = np.empty(len(misfit))
    running_median(misfit - 2 * noise, lines, 1, nearby)
    return is_changing | (np.maximum.reduceat(nearby, groups[:-1]) > most)


def _agreement(templates: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Each pilot's lower correlation with those beside it, when all start at their first breaks."""
    unit = templates / (np.linalg.norm(templates, axis=1, keepdims=True) + TINY)
    with_next = np.abs(np.sum(unit * np.roll(unit, -1, axis=0), axis=1))
    with_next[lines[1:] - 1] = 1
    return np.minimum(with_next, np.roll(with_next, 1))


def stacked_pilots(
    waveforms: Waveforms, search: Search, groups: np.ndarray, lines: np.ndarray, settings: Settings
) -> tuple[Waveforms, Search]:
    """Each group's stack and where to search it. It stands where the group's middle trace does."""
    dt_ms = waveforms.dt_ms
    centres = (search.centre_ms - waveforms.start_ms) / dt_ms
    centres = centres.clip(0, waveforms.samples.shape[1] - 1)
    period = settings.period_in(dt_ms)
    before = design.TIMING_PERIODS_BEFORE * period + _SPARE_SAMPLES
    length = whole_lanes(int(design.TIMING_PERIODS * period) + 2 * _SPARE_SAMPLES)
    samples = np.empty((len(groups) - 1, length), np.float32)
    statics = np.empty(len(samples))
    rule = settings.parameters.pilot
    pilot_lines = np.searchsorted(groups, lines)
    traces = waveforms.samples
    stack_pilots(traces, centres, groups, pilot_lines, period, before, rule, samples, statics)

    middle = (groups[:-1] + groups[1:]) // 2
    limits = search.chosen(middle)
    limits = limits._replace(centre_ms=limits.centre_ms + statics * dt_ms)
    start_ms = limits.centre_ms - before * dt_ms
    # A pilot counts as recorded only where all of its traces are.
    lead_ms = np.minimum.reduceat(search.centre_ms - waveforms.first_ms, groups[:-1])
    tail_ms = np.maximum.reduceat(waveforms.last_ms - search.centre_ms, groups[:-1])
    first_ms = limits.centre_ms - np.maximum(lead_ms, settings.period_ms)
    return Waveforms(samples, dt_ms, start_ms, first_ms, limits.centre_ms + tail_ms), limits
