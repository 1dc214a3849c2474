"""Puts a wavefield, noise and damage together into a labelled shot gather."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from fbpick.gather import Gather
from fbpick.traces.batch import Batch
from fbpick.training.labelled import Labelled
from fbpick.training.simulator import wavelets
from fbpick.training.simulator.damage import damaged
from fbpick.training.simulator.draws import SAMPLES, TRACES, Draws, to_spectra, to_traces
from fbpick.training.simulator.elastic import ElasticShot
from fbpick.training.simulator.elastic_gathers import elastic_gather
from fbpick.training.simulator.noise import ambient_noise, crosstalk, noise_levels, start_transient
from fbpick.training.simulator.plain import plain_gather, plain_noise
from fbpick.training.simulator.rays import ray_gather
from fbpick.training.simulator.wavefield import Wavefield

_CORRELATED_SHARE = 0.38
_ELASTIC_SHARE = 0.2
_PLAIN_SHARE = 0.25
_SHARE_WITHOUT_ARRIVAL = 0.035


def simulated_shot(draws: Draws, elastic_shots: Sequence[ElasticShot] = ()) -> Labelled:
    """A random gather, sampled at 1 ms. Some are drawn from `elastic_shots`, if there are any."""
    is_correlated = draws.chance(_CORRELATED_SHARE)
    if elastic_shots and draws.chance(_ELASTIC_SHARE):
        modelled = elastic_shots[int(draws.integers(len(elastic_shots)))]
        field = elastic_gather(draws, modelled, is_correlated)
    else:
        field = ray_gather(draws, is_correlated, has_shot=is_correlated or draws.chance(0.92))
    period = float(np.median(field.period))
    has_arrival = np.full(TRACES, not draws.chance(_SHARE_WITHOUT_ARRIVAL))
    signal = field.traces if has_arrival.all() else _without_arrival(draws, field, period)

    level = _ambient_level(draws, field) * noise_levels(draws)
    is_unplanted = draws.some(draws.choice([0, 0, 0.03, 0.08]))
    has_arrival &= ~is_unplanted
    level = np.where(is_unplanted, np.maximum(level, field.height * draws.scales(0.05, 3)), level)
    noise = ambient_noise(draws, period) * level[:, None]
    shot = float(np.nan_to_num(field.shot))
    if draws.chance(0.25 if is_correlated else 0.1):
        size = np.minimum(level * draws.scale(1, 100), field.height * draws.scale(0.2, 3))
        noise += start_transient(draws, period, shot) * size[:, None]
    has_crosstalk = np.isfinite(field.shot) and draws.chance(0.22)
    pulses = np.zeros((TRACES, 1))
    if has_crosstalk:
        size = min(np.median(level) * draws.scale(2, 100), 8 * np.median(field.height))
        pulses = crosstalk(draws, period, field.shot, field.first_break.max()) * size
    traces = signal * ~is_unplanted[:, None] + noise + pulses
    if draws.chance(0.15):
        traces[:, : int(np.clip(min(shot, field.first_break.min()), 0, SAMPLES))] = 0  # padding
    traces = damaged(draws, traces, field.first_break, period)
    return _recorded(draws, field, traces, level, has_arrival, pulses)


def mixed_shot(draws: Draws, elastic_shots: Sequence[ElasticShot] = ()) -> Labelled:
    """A plain gather or a field-like one."""
    return plain_shot(draws) if draws.chance(_PLAIN_SHARE) else simulated_shot(draws, elastic_shots)


def plain_shot(draws: Draws) -> Labelled:
    """A random gather of a few clean events, sampled at 1 ms."""
    is_correlated = draws.chance(_CORRELATED_SHARE / 1.5)
    field = plain_gather(draws, is_correlated, has_shot=is_correlated or draws.chance(0.85))
    period = float(field.period[0])
    has_arrival = np.full(TRACES, not draws.chance(2 * _SHARE_WITHOUT_ARRIVAL))
    signal = field.traces if has_arrival.all() else _without_arrival(draws, field, period)
    # The filter leaves less of white noise the finer the sampling is.
    level = np.full(TRACES, np.median(field.height) / draws.scale(1.5, 300) * np.sqrt(period / 12))
    if draws.chance(0.08) and has_arrival.all():
        level *= 1e-5
    is_unplanted = draws.some(draws.choice([0, 0, 0, 0.04]))
    level = np.where(is_unplanted, field.height * draws.scales(0.1, 2), level)
    noise, pulses = plain_noise(draws, field, level)
    traces = signal * ~is_unplanted[:, None] + noise + pulses
    if draws.chance(0.15):
        blank = min(
            np.nan_to_num(field.shot) + period * draws.choice([0, 4]), field.first_break.min()
        )
        traces[:, : int(np.clip(blank, 0, SAMPLES))] = 0
    if draws.chance(0.2):
        traces = damaged(draws, traces, field.first_break, period)
    return _recorded(draws, field, traces, level, has_arrival & ~is_unplanted, pulses)


def _recorded(
    draws: Draws,
    field: Wavefield,
    traces: np.ndarray,
    level: np.ndarray,
    has_arrival: np.ndarray,
    pulses: np.ndarray,
) -> Labelled:
    """The traces with the faults of a spread and of its headers, and their labels."""
    period = float(np.median(field.period))
    turned = np.where(draws.some(draws.choice([0, 0, 0.02, 0.07])), -1, 1)
    if draws.chance(0.03):
        start = draws.integers(TRACES)
        turned[start : start + draws.integers(2, 22)] *= -1
    turned = turned * draws.sign()
    is_dead = draws.some(draws.choice([0, 0, 0, 0.03, 0.1]))
    traces = traces * (turned * ~is_dead)[:, None]

    weight = np.where(has_arrival, _visibility(field, level, period), 1) * np.where(is_dead, 0.1, 1)
    start_ms = _record_start(draws, field, period)
    is_inside = (field.first_break > -1) & (field.first_break < SAMPLES - period / 2)
    order = slice(None, None, int(draws.sign()))
    gather = Gather(traces[order], 1.0, delay_ms=start_ms, offset=_offsets(draws, field)[order])
    return Labelled(
        batch=Batch.of(gather),
        time_ms=np.where(has_arrival & is_inside, field.first_break + start_ms, np.inf)[order],
        weight=weight[order],
        sign=(field.sign * turned)[order],
        period_ms=field.period[order],
        lag_periods=(field.lag / field.period)[order],
        has_crosstalk=(np.abs(pulses).max(axis=1) > 4 * level)[order] * 1.0,
        is_zero_phase=field.is_correlated,
        has_shot=bool(np.isfinite(field.shot)),
        is_best_lobe=field.is_best_lobe,
    )


def _ambient_level(draws: Draws, field: Wavefield) -> np.ndarray:
    """The noise's RMS on each trace: even along the spread, or rising toward the source."""
    if draws.chance(0.04):
        return field.height * draws.scale(1e-6, 1e-3)  # a modelled record
    if field.is_correlated and draws.chance(0.4):
        # The vibrator's own noise falls away with offset as its signal does.
        return ndimage.uniform_filter1d(field.height, 5) / draws.scale(1.2, 50)
    if draws.chance(0.12):
        return field.height / draws.scale(0.8, 100)
    if draws.chance(0.15):
        return np.full(TRACES, np.median(field.height) / draws.scale(0.8, 5))  # faint all along
    return np.full(TRACES, np.quantile(field.height, 0.25) / draws.scale(0.7, 200))


def _visibility(field: Wavefield, level: np.ndarray, period: float) -> np.ndarray:
    """From 0 to 1. Nobody can pick a stretch that is far under the noise or later events' side lobes."""
    ahead = field.first_break[:, None] - period * np.linspace(1, 3, 16)
    samples = np.take_along_axis(field.traces, ahead.clip(0, SAMPLES - 1).astype(int), axis=1)
    side_lobes = np.sqrt(np.mean((samples * (ahead >= 0)) ** 2, axis=1))
    clarity = np.minimum(field.height / np.hypot(level, 2 * side_lobes), 2)
    return np.clip(ndimage.uniform_filter1d(clarity, 9) ** 2, 0.03, 1)


def _without_arrival(draws: Draws, field: Wavefield, period: float) -> np.ndarray:
    """A misfire, or a vibroseis record that was never correlated."""
    if draws.chance(0.6):
        return np.zeros_like(field.traces)
    return to_traces(to_spectra(field.traces) * wavelets.uncorrelated_sweep(draws, period))


def _record_start(draws: Draws, field: Wavefield, period: float) -> float:
    """The time of the first sample, as the headers give it. Some triggers are early or late."""
    if np.isnan(field.shot):
        return 0.0
    if draws.chance(0.05):
        return 0.0  # the headers omit the delay
    if draws.chance(0.08):
        return -field.shot + period * draws.scale(0.05, 4) * draws.sign()
    return -field.shot


def _offsets(draws: Draws, field: Wavefield) -> np.ndarray:
    """The offsets, as the headers give them: right, missing, or those of another shot."""
    if draws.chance(0.25):
        return np.full(TRACES, np.nan)
    if draws.chance(0.05):
        return np.abs(np.arange(TRACES) - draws.uniform(-10, TRACES + 10))
    return field.offset
