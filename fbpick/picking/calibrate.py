"""Resolves the `auto` settings from a sample of gathers."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from fbpick.batch import Batch, decoded
from fbpick.config.schema import Config, updated
from fbpick.picking import estimate, spectra
from fbpick.picking.excerpt import excerpts
from fbpick.picking.lengths import or_else, with_period
from fbpick.picking.recording import start_state
from fbpick.picking.state import Settings
from fbpick.picking.stations import leaders

Sample = Callable[[], Iterable[Batch]]

_ESTIMATED = (
    "pick.period_ms",
    "pick.polarity",
    "condition.band_hz",
    "condition.hum_hz",
    "corridor.width_ms",
)
# The period is between the arrival's own and twice its first lobe, which the picks depend on.
_FIRST_LOBE_WEIGHT = 0.5
_PERIOD_OVER_LOBE = 2.0
# Widths in periods. The tracked corridor is the picks' spread about its centre, and a margin.
_NARROWEST_WIDTH = 2.5
_WIDTH_MARGIN = 0.8


def calibrate(sample: Sample, config: Config) -> Config:
    """The config with a value in place of each picking `auto`."""
    if all(config.value(key) != "auto" for key in _ESTIMATED):
        return with_period(config, float(config.pick.period_ms))
    batches = excerpts(sample())
    dt_ms = batches[0].dt_ms
    traces = [(_plain_traces(batch, config), batch.dt_ms) for batch in batches]
    if config.condition.hum_hz == "auto":
        lines_hz = np.concatenate([spectra.hum_lines(part) * 1e3 / dt for part, dt in traces])
        config = updated(config, {"condition.hum_hz": spectra.common_line(lines_hz) or "none"})
    period_ms = config.pick.period_ms
    if period_ms == "auto":
        # Surface waves make whole traces slower than the arrival.
        halves_ms = (spectra.periods(part[::4]) * dt / 2 for part, dt in traces)
        period_ms = estimate.middle_period_ms(halves_ms, 0, dt_ms)
    spectrum = estimate.estimate_spectrum(batches, config, period_ms)
    trial, period_ms = estimate.Trial("mixed", 0.0, 0.0), spectrum.period_ms
    if config.pick.method == "coherent" or Settings(config).is_tracked:
        trial = estimate.try_polarities(batches, config, spectrum)
    if config.pick.period_ms == "auto":
        if trial.first_lobe_ms > 0 and config.pick.wavelet == "causal":
            period_ms *= (_PERIOD_OVER_LOBE * trial.first_lobe_ms / period_ms) ** _FIRST_LOBE_WEIGHT
        period_ms = estimate.settled_period_ms(period_ms, dt_ms)
    values: dict[str, Any] = {"pick.polarity": trial.polarity}
    if any(leaders(batch, config.input.components) is not None for batch in batches):
        values["pick.polarity"] = "mixed"  # a station's depends on which way the ground moved
    if Settings(config).is_tracked:
        width = np.ceil(4 * (trial.spread_ms / period_ms + _WIDTH_MARGIN)) / 2
        values["corridor.width_ms"] = period_ms * max(width, _NARROWEST_WIDTH)
    return with_period(or_else(config, values), period_ms, spectrum.low_cut)


def _plain_traces(batch: Batch, config: Config) -> np.ndarray:
    """Some of the traces that are to be picked, at unit size."""
    state = start_state(batch, Settings(with_period(config, batch.samples * batch.dt_ms)))
    rows = np.flatnonzero(state.flags == 0)
    traces = decoded(
        batch.read(0, len(batch)).chosen(rows[:: len(rows) // estimate.MOST_SPECTRA + 1])
    )
    with np.errstate(all="ignore"):
        traces -= traces.mean(axis=1, keepdims=True, dtype=np.float64)
        traces /= np.abs(traces).max(axis=1, keepdims=True, initial=0)
    return traces[np.isfinite(traces).all(axis=1)]
