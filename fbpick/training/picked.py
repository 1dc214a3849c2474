"""Turns a survey and a person's picks into labelled gathers."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import fft

from fbpick.gather import Gather
from fbpick.picking.conditioning.recording import open_recording
from fbpick.picking.ground_order import ground_order_of, in_ground_order
from fbpick.picking.network.views import network_lines
from fbpick.picking.settings import Settings
from fbpick.survey.survey import Survey
from fbpick.traces.batch import Batch, decoded_rows, piece_traces
from fbpick.training.examples import EVENT_PERIODS
from fbpick.training.labelled import Labelled
from fbpick.training.simulator.draws import Draws

# A shot is a gather, and a time or NaN for each of its traces.
Shot = tuple[Batch, np.ndarray]
_LONGEST_LINE = 64
_MOST_LINES_OF_A_SHOT = 16
# A line whose picks have the other sign by this net share is taken to be reversed.
_CLEAR_VOTE = 0.5


def picked_shots(survey: Survey, time_ms: np.ndarray, most: int) -> list[Shot]:
    """Up to `most` gathers that have picks, from all over the survey.

    `time_ms` has an entry for each trace, counted through the survey's files.
    """
    picked = np.flatnonzero(np.isfinite(time_ms))
    starts = np.cumsum([0, *(source.layout.traces for source in survey.sources)])
    is_seen = np.zeros(len(time_ms), bool)
    shots = []
    for trace in picked[:: max(len(picked) // (8 * most), 1)]:
        if is_seen[trace]:
            continue
        if index := survey.index:
            gather = index.gather_of(trace)
            batch = index.gather(gather)
            selection = index.selection(gather, gather + 1)
            numbers = [survey.sources.index(source) for source in selection.sources]
            files = np.array(numbers)[selection.files]
        else:
            source, own = survey.place_of(int(trace))
            batch = source.gather_at(own)
            files = np.full(len(batch), np.searchsorted(starts, trace, side="right") - 1)
        traces = starts[files] + batch.headers["trace"]
        is_seen[traces] = True
        shots.append((batch, time_ms[traces]))
    chosen = np.linspace(0, len(shots) - 1, min(len(shots), most)).round().astype(int)
    return [shots[number] for number in chosen]


def labelled_lines(
    shots: list[Shot], settings: Settings, tolerance_ms: float = 0
) -> list[Labelled]:
    """The shots' receiver lines, held in memory. `settings` are calibrated on their survey."""
    lines = [line for shot in shots for line in _lines(*shot, settings, tolerance_ms)]
    if tolerance_ms:
        return lines
    if settings.is_zero_phase:
        # Calibration will find this sign again, and the person's lobe is learned from there.
        sign = settings.polarities[0]
        return [line._replace(sign=np.full(len(line.time_ms), sign)) for line in lines]
    # One line's vote can fail in noise, so a line has the survey's sign unless it is clearly reversed.
    votes = [_polarity_vote(line) for line in lines]
    usual = 1.0 if sum(votes) >= 0 else -1.0
    signs = (-usual if vote * usual < -_CLEAR_VOTE else usual for vote in votes)
    return [
        line._replace(sign=np.full(len(line.time_ms), sign))
        for line, sign in zip(lines, signs, strict=True)
    ]


def _lines(
    batch: Batch, time_ms: np.ndarray, settings: Settings, tolerance_ms: float
) -> Iterator[Labelled]:
    batch, place = in_ground_order(batch)
    recording = open_recording(batch, settings)
    time_ms = np.where(recording.usable(settings), time_ms[ground_order_of(place)], np.nan)
    delay_ms = batch.headers["delay_ms"]
    time_ms[(time_ms < delay_ms) | (time_ms > delay_ms + batch.samples * batch.dt_ms)] = np.nan
    longest = min(_LONGEST_LINE, piece_traces(batch.samples))
    runs = []
    for start, stop in pairwise(network_lines(recording, np.arange(len(batch))).tolist()):
        edges = np.linspace(start, stop, -(-(stop - start) // longest) + 1).round().astype(int)
        runs += [slice(*run) for run in pairwise(edges) if np.isfinite(time_ms[slice(*run)]).any()]
    for run in runs[:: len(runs) // _MOST_LINES_OF_A_SHOT + 1]:
        # No view reaches further than this behind the last pick.
        end_ms = np.nanmax(time_ms[run] - delay_ms[run]) + 2 * EVENT_PERIODS * settings.period_ms
        traces = decoded_rows(batch, run.start, run.stop)[:, : int(end_ms / batch.dt_ms)]
        traces[~np.isfinite(traces).all(axis=1)] = 0
        gather = Gather(traces, batch.dt_ms, delay_ms=delay_ms[run], offset=batch.offset_m[run])
        unknown = np.full(len(traces), np.nan)
        yield Labelled(
            batch=Batch.of(gather),
            time_ms=time_ms[run],
            weight=np.ones(len(traces)),
            sign=unknown,
            period_ms=np.full(len(traces), settings.period_ms),
            lag_periods=unknown,
            has_crosstalk=unknown,
            is_zero_phase=settings.is_zero_phase,
            has_shot=settings.has_shot,
            tolerance_ms=tolerance_ms,
        )


def _around_picks(line: Labelled, periods: np.ndarray) -> np.ndarray:
    """Each picked trace's samples at so many periods after its pick, as `[trace, time]`."""
    batch = line.batch
    picked = np.flatnonzero(np.isfinite(line.time_ms))
    time_ms = (line.time_ms - batch.headers["delay_ms"])[picked, None] + periods * line.period_ms[0]
    samples = np.rint(time_ms / batch.dt_ms).astype(np.int64).clip(0, batch.samples - 1)
    return np.take_along_axis(decoded_rows(batch, 0, len(batch))[picked], samples, axis=1)


def _polarity_vote(line: Labelled) -> float:
    """The net share of the picks that a positive lobe follows."""
    level = _around_picks(line, np.linspace(-0.5, 0, 9)).mean(axis=1)
    return float(np.sign(_around_picks(line, np.linspace(0, 0.25, 9)).mean(axis=1) - level).mean())


def varied(draws: Draws, line: Labelled) -> Labelled:
    """The line as another crew might have recorded it: sparser, noisier, or with no geometry."""
    batch = line.batch
    traces = decoded_rows(batch, 0, len(batch))
    if draws.chance(0.35):
        size = np.zeros(len(traces))
        size[np.isfinite(line.time_ms)] = _around_picks(line, np.linspace(0, 1, 17)).std(axis=1)
        size = np.minimum(np.median(size[size > 0]) if size.any() else 0, 4 * size)
        frequencies = fft.rfftfreq(batch.samples, batch.dt_ms) * line.period_ms[0]
        apart = np.log(frequencies * draws.scale(0.4, 2.5) + 1e-6) / draws.uniform(0.4, 1.2)
        white = fft.rfft(draws.standard_normal(traces.shape, np.float32))
        noise = fft.irfft(white * np.exp(-(apart**2) / 2).astype(np.float32), batch.samples)
        traces += noise * (size * draws.scale(0.01, 0.25) / (noise.std() + 1e-30))[:, None]
    chosen = slice(None)
    if len(traces) >= 40 and draws.chance(0.25):
        chosen = slice(draws.integers(2), None, 2)
    offset_m = batch.offset_m[chosen] if draws.chance(0.8) else None
    delay_ms = batch.headers["delay_ms"][chosen]
    return line._replace(
        batch=Batch.of(Gather(traces[chosen], batch.dt_ms, delay_ms=delay_ms, offset=offset_m)),
        time_ms=line.time_ms[chosen],
        weight=line.weight[chosen],
        sign=line.sign[chosen],
        period_ms=line.period_ms[chosen],
        lag_periods=line.lag_periods[chosen],
        has_crosstalk=line.has_crosstalk[chosen],
    )
