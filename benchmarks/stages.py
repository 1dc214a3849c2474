"""Draws `docs/stages.png`: a synthetic shot, what each network makes of it, and its picks."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fbpick.config.schema import Config
from fbpick.examples import synthetic
from fbpick.picking.calibration.resolve import calibrate
from fbpick.picking.conditioning.recording import open_recording
from fbpick.picking.network import design
from fbpick.picking.network.verdicts import ask_network
from fbpick.picking.network.views import Layout, waveforms_for_view
from fbpick.picking.pipeline import pick_batch
from fbpick.picking.settings import Settings
from fbpick.traces.batch import Batch

PICTURE = Path(__file__).parents[1] / "docs" / "stages.png"
DESIGN = synthetic.Design(shots=3, lines=1, stations=60, samples=320, noise=0.02, bad_share=0.1)
EVENT_PERIODS = 24


def draw_traces(axes: Axes, traces: np.ndarray, time_ms: np.ndarray, title: str) -> None:
    """Variable density, with each trace at its own gain."""
    size = 1.5 * traces.std(axis=1, keepdims=True) + 1e-12
    extent = (-0.5, len(traces) - 0.5, time_ms[-1], time_ms[0])
    shades = np.round(8 * traces / size).T  # few shades keep the file small
    axes.imshow(
        shades, "Greys", vmin=-8, vmax=8, extent=extent, aspect="auto", interpolation="none"
    )
    axes.set(title=title, xlabel="Trace")


def draw_probability(axes: Axes, probability: np.ndarray, start_ms: float, bin_ms: float) -> None:
    """Red over the traces, where a network puts the first break."""
    time_ms = start_ms + bin_ms * np.arange(probability.shape[1])
    shown = np.ma.masked_less(probability.T, 0.02)
    limits = axes.get_ylim()
    axes.pcolormesh(np.arange(len(probability)), time_ms, shown, cmap="autumn_r", vmax=0.4)
    axes.set_ylim(limits)


def main() -> None:
    """Pick one shot and draw it."""
    gather, _ = next(synthetic.shots(DESIGN))
    batch = Batch.of(gather)
    trace = np.arange(len(gather))
    settings = calibrate(lambda: [batch], Settings(Config()))
    recording = open_recording(batch, settings)
    picks, centre_ms, _ = pick_batch(batch, settings)
    centre_ms = np.interp(trace, trace[np.isfinite(centre_ms)], centre_ms[np.isfinite(centre_ms)])
    before_ms = design.TIMING_PERIODS_BEFORE * settings.period_ms
    time_ms = np.arange(DESIGN.samples) * DESIGN.dt_ms
    lag_ms = np.arange(-3, 3, 0.02) * settings.period_ms
    flat = np.array([np.interp(centre_ms[i] + lag_ms, time_ms, gather.traces[i]) for i in trace])

    figure = Figure((13, 4.6), layout="constrained")
    recorded, event, timing, final = figure.subplots(1, 4)
    draw_traces(recorded, gather.traces, time_ms, "Recorded")
    draw_traces(event, gather.traces, time_ms, "Event network: which event?")
    draw_traces(timing, flat, lag_ms, "Timing network: when does it begin?")
    draw_traces(final, gather.traces, time_ms, "Picks")
    views = (
        (event, design.EVENT, np.zeros(len(trace)), EVENT_PERIODS, 0.0),
        (timing, design.TIMING, centre_ms - before_ms, design.TIMING_PERIODS, -before_ms),
    )
    for axes, shape, start_ms, periods, drawn_from_ms in views:
        layout = Layout(start_ms, periods, batch.offset_m, batch.bounds)
        waveforms, _ = waveforms_for_view(recording, trace, layout, settings)
        verdicts = ask_network(shape, waveforms, layout, settings)
        draw_probability(axes, verdicts.probability, drawn_from_ms, verdicts.bin_ms)
    dots = final.scatter(
        trace, picks.time_ms, 12, picks.confidence, cmap="plasma_r", vmin=0, vmax=1
    )
    figure.colorbar(dots, label="Confidence")
    recorded.set_ylabel("Time (ms)")
    timing.set_ylabel("Time from the corridor's centre (ms)")
    figure.savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    main()
