"""Prepares what a network looks at: a stretch of each of some traces, in dominant periods."""

from typing import NamedTuple

import numpy as np

from fbpick.kernels.numerics import SLACK, TINY
from fbpick.kernels.tiles import FIRST, STOP, by_lane, whole_lanes
from fbpick.picking.conditioning.butterworth import PASS_ALL, biquad
from fbpick.picking.conditioning.recording import Piece, Recording
from fbpick.picking.conditioning.windows import Windows, cut_windows
from fbpick.picking.network import design as inputs
from fbpick.picking.network.attributes import measure_attributes
from fbpick.picking.network.design import Design
from fbpick.picking.receiver_lines import bounds_among
from fbpick.picking.results import no_flags
from fbpick.picking.settings import Settings, whole_steps

# In dominant frequencies: the low cut of the attributes that must ignore rumble and ground roll.
_HIGHER_LOW_CUT = 0.5
# Traces are decimated to about this many samples a period: over twice the band's Nyquist rate.
_CONDITIONED_SAMPLES = 16
_SHORTEST_USUAL_LINE = 6
_WAVELET_CODES = {"auto": 0, "causal": -1, "zero-phase": 1}


class Waveforms(NamedTuple):
    """Conditioned traces, or stacks of them. Arrays have one entry for each."""

    samples: np.ndarray  # float32 [trace, sample]
    dt_ms: float
    start_ms: np.ndarray  # the time of the first sample
    first_ms: np.ndarray  # the first and the last recorded time
    last_ms: np.ndarray

    @classmethod
    def of(
        cls, windows: Windows, recording: Recording, settings: Settings, margin: int = 0
    ) -> "Waveforms":
        """The windows' samples, between margins of so many zeros.

        Those too damaged to pick count as unrecorded. So does what lies well outside the user's
        bounds, or a network would take an event that they rule out for the first arrival.
        """
        view = settings.parameters.view
        first_ms = windows.times_at(windows.by_trace(windows.spans[:, FIRST]))
        last_ms = windows.times_at(windows.by_trace(windows.spans[:, STOP]) - 1)
        earliest_ms = recording.earliest_ms[windows.traces] - settings.lead_ms
        latest_ms = recording.latest_ms[windows.traces]
        first_ms = np.fmax(first_ms, earliest_ms - view.before_bound * settings.period_ms)
        last_ms = np.fmin(last_ms, latest_ms + view.after_bound * settings.period_ms)
        return cls(
            windows.as_traces(margin),
            windows.dt_ms,
            windows.start_ms - margin * windows.dt_ms,
            first_ms,
            np.where(windows.usable(settings), last_ms, -np.inf),
        )

    @classmethod
    def joined(cls, parts: "list[Waveforms]") -> "Waveforms":
        """Traces of one length and interval, in one array."""
        return cls(
            np.concatenate([part.samples for part in parts]),
            parts[0].dt_ms,
            np.concatenate([part.start_ms for part in parts]),
            np.concatenate([part.first_ms for part in parts]),
            np.concatenate([part.last_ms for part in parts]),
        )

    def chosen(self, rows: np.ndarray | slice) -> "Waveforms":
        """Some of the traces."""
        return Waveforms(
            self.samples[rows],
            self.dt_ms,
            self.start_ms[rows],
            self.first_ms[rows],
            self.last_ms[rows],
        )


class Layout(NamedTuple):
    """Where each trace of a view is, and which stretch of it is looked at."""

    start_ms: np.ndarray
    periods: int  # the stretch's length
    offset_m: np.ndarray  # NaN where unknown
    lines: np.ndarray  # bounds of the runs of traces that a network takes for neighbours
    is_flat: bool = False  # the traces are pilots, lined up on their arrivals however far apart


def conditioning_step(recording: Recording, settings: Settings) -> int:
    """How many recorded samples are averaged into one before a network sees them."""
    batch = recording.batch
    return whole_steps(settings.period_ms / _CONDITIONED_SAMPLES, batch.dt_ms, most=batch.samples)


def cut_for_view(
    recording: Recording,
    piece: Piece,
    traces: np.ndarray,
    start_ms: np.ndarray,
    periods: float,
    settings: Settings,
    quiet_periods: float | None = None,
) -> Windows:
    """Condition the stretches that a view needs. Hum is fitted up to `quiet_periods` into them."""
    period_ms = settings.period_ms
    step = conditioning_step(recording, settings)
    hum_hz = settings.config.condition.hum_hz
    quiet_ms = None
    # Interpolation reads two samples to each side.
    lead_ms = 2 * step * recording.batch.dt_ms
    length_ms = periods * period_ms + lead_ms
    if quiet_periods is not None and not isinstance(hum_hz, str):
        quiet_ms = start_ms + quiet_periods * period_ms
        hum_ms = settings.parameters.hum.fit_cycles * 1e3 / hum_hz
        lead_ms += min(max(hum_ms - quiet_periods * period_ms, 0), periods * period_ms)
    span_ms = (start_ms - lead_ms, length_ms + lead_ms)
    return cut_windows(
        recording, piece, traces, settings, step=step, span_ms=span_ms, quiet_ms=quiet_ms
    )


def waveforms_for_view(
    recording: Recording, traces: np.ndarray, start_ms: np.ndarray, periods: int, settings: Settings
) -> tuple[Waveforms, np.ndarray]:
    """The conditioned stretches of some traces from any pieces, and the damage found in them."""
    parts = []
    flags = no_flags(len(traces))
    for piece in recording.pieces:
        within = np.flatnonzero((traces >= piece.start) & (traces < piece.stop))
        if len(within):
            windows = cut_for_view(
                recording, piece, traces[within], start_ms[within], periods, settings
            )
            flags[within] = windows.flags
            parts.append((within, Waveforms.of(windows, recording, settings)))
    if len(parts) == 1:
        return parts[0][1], flags
    order = np.argsort(np.concatenate([within for within, _ in parts]))
    return Waveforms.joined([part for _, part in parts]).chosen(order), flags


def network_lines(recording: Recording, traces: np.ndarray) -> np.ndarray:
    """The bounds, among some traces in rising order, of the runs that a network takes together.

    These are the receiver lines. A gather whose lines are mostly too short to show an event is
    taken whole, since the networks have learned to cross breaks in a line.
    """
    gathers = recording.batch.bounds
    counts = np.diff(np.searchsorted(recording.lines, gathers))
    has_lines = np.diff(gathers) >= _SHORTEST_USUAL_LINE * counts
    kept = recording.lines[:-1][np.repeat(has_lines, counts)]
    return bounds_among(traces, np.concatenate([kept, gathers]))


def network_inputs(
    design: Design, waveforms: Waveforms, layout: Layout, settings: Settings
) -> np.ndarray:
    """A network's inputs as float32 `[trace, position, INPUTS]`."""
    count = len(layout.start_ms)
    positions = layout.periods * design.positions_per_period
    samples = positions * inputs.SAMPLES_PER_POSITION
    step_ms = settings.period_ms / design.samples_per_period
    first = np.ceil((waveforms.first_ms - layout.start_ms) / step_ms - SLACK).clip(0, samples)
    stop = np.floor((waveforms.last_ms - layout.start_ms) / step_ms + SLACK + 1).clip(0, samples)
    shot = -layout.start_ms / step_ms if settings.has_shot else np.full(count, np.nan)
    spans = np.stack([by_lane(first), by_lane(stop), by_lane(shot)], axis=1, dtype=np.float32)
    low_cut = biquad(_HIGHER_LOW_CUT / design.samples_per_period, is_high_pass=True)
    out = np.empty((whole_lanes(count), positions * inputs.INPUTS), np.float32)
    measure_attributes(
        waveforms.samples,
        (layout.start_ms - waveforms.start_ms) / waveforms.dt_ms,
        step_ms / waveforms.dt_ms,
        spans,
        _facts(design, layout, settings),
        design.samples_per_period,
        np.array([low_cut, PASS_ALL], np.float32),
        out,
    )
    return out[:count].reshape(count, positions, inputs.INPUTS)


def _facts(design: Design, layout: Layout, settings: Settings) -> np.ndarray:
    """What a network is told of each trace. Offsets are in trace spacings; zero means unknown."""
    facts = np.zeros((len(layout.start_ms), inputs.FACTS), np.float32)
    sizes = np.diff(layout.lines)
    if settings.has_shot:
        before_m, after_m = _steps(layout.offset_m, layout.lines)
        summed_m = np.add.reduceat(np.abs(after_m), layout.lines[:-1])
        spacing_m = np.repeat(summed_m / np.maximum(sizes - 1, 1), sizes) + TINY
        facts[:, inputs.NEARNESS] = np.nan_to_num(
            np.sqrt(spacing_m / (layout.offset_m + spacing_m))
        )
        facts[spacing_m <= TINY, inputs.NEARNESS] = 0
        facts[:, inputs.OFFSET_BEFORE] = np.arcsinh(before_m / spacing_m)
        facts[:, inputs.OFFSET_AFTER] = np.arcsinh(after_m / spacing_m)
    if not layout.is_flat:
        before_ms, after_ms = _steps(layout.start_ms, layout.lines)
        facts[:, inputs.START_BEFORE] = np.arcsinh(4 * before_ms / settings.period_ms) / 2
        facts[:, inputs.START_AFTER] = np.arcsinh(4 * after_ms / settings.period_ms) / 2
    facts[:, inputs.WAVELET] = _WAVELET_CODES[settings.config.pick.wavelet]
    facts[:, inputs.HAS_POLARITY] = design != inputs.EVENT and len(settings.polarities) == 1
    facts[:, inputs.HAS_SHOT] = settings.has_shot
    return facts


def _steps(values: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The change to the trace before and to the trace after; zero at a line's ends and if unknown."""
    steps = np.zeros(len(values) + 1)
    with np.errstate(invalid="ignore"):
        steps[1:-1] = values[1:] - values[:-1]
    steps[~np.isfinite(steps)] = 0
    steps[lines] = 0
    return -steps[:-1], steps[1:]
