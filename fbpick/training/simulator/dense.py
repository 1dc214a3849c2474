"""Makes a simulated line denser and noisier, so that it has enough neighbours to stack."""

import numpy as np

from fbpick.gather import Gather
from fbpick.traces.batch import Batch, decoded
from fbpick.training.labelled import Labelled
from fbpick.training.simulator.draws import SAMPLES, Draws, delays, to_spectra, to_traces


def densified(
    draws: Draws, shot: Labelled, filled_ms: np.ndarray, fold: int, snr: float
) -> Labelled:
    """`fold` traces in place of each: copies moved along the first breaks, each with new noise.

    `filled_ms` is the first breaks with no gaps. `snr` is a usual arrival's peak over the new noise's
    RMS.
    """
    batch = shot.batch
    stations = np.arange(len(batch))
    nearest = np.repeat(stations, fold)
    places = (np.arange(len(nearest)) - fold // 2) / fold
    period_ms = float(np.median(shot.period_ms))
    shift_ms = np.interp(places, stations, filled_ms) - filled_ms[nearest]
    shift_ms += period_ms * draws.scale(0.005, 0.08) * draws.standard_normal(len(nearest))

    traces = decoded(batch.read(0, len(batch)))
    delay_ms = batch.headers["delay_ms"]
    first_period = (filled_ms - delay_ms)[:, None] + period_ms * np.linspace(0, 1, 16)
    samples = first_period.clip(0, SAMPLES - 1).astype(int)
    height = np.abs(np.take_along_axis(traces, samples, axis=1)).max(axis=1)
    level = np.quantile(height, draws.uniform(0.15, 0.6)) / snr + np.finfo(np.float32).tiny
    noise = draws.band(period_ms * draws.scale(0.6, 1.5), draws.scale(0.4, 1.2), len(nearest))
    traces = to_traces(to_spectra(traces)[nearest] * delays(shift_ms) + level * noise)

    offset_m = np.interp(places, stations, batch.offset_m)
    clarity = np.minimum(height / level, 1)
    return shot._replace(
        batch=Batch.of(Gather(traces, 1.0, delay_ms=delay_ms[nearest], offset=offset_m)),
        time_ms=shot.time_ms[nearest] + shift_ms,
        weight=np.minimum(shot.weight, clarity**2)[nearest],
        sign=shot.sign[nearest],
        period_ms=shot.period_ms[nearest],
        lag_periods=shot.lag_periods[nearest],
        has_crosstalk=shot.has_crosstalk[nearest],
    )
