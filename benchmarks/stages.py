"""Draws `docs/stages.png`: one receiver line of a synthetic shot at each stage of the picker."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fbpick.config.schema import Config
from fbpick.examples import synthetic
from fbpick.picking.calibration.resolve import calibrate
from fbpick.picking.conditioning.recording import open_recording
from fbpick.picking.conditioning.windows import cut_windows
from fbpick.picking.corridor.tracking.score_panel import Moveout, score_traces
from fbpick.picking.pipeline import pick_batch
from fbpick.picking.settings import Settings
from fbpick.traces.batch import Batch

PICTURE = Path(__file__).parents[1] / "docs" / "stages.png"
DESIGN = synthetic.Design(shots=3, lines=1, stations=60, samples=320, bad_share=0.1)
STATUS_STYLES = {"good": "og", "doubtful": "sr", "interpolated": "^b"}


def draw_traces(axes: Axes, traces: np.ndarray, time_ms: np.ndarray, title: str) -> None:
    """Variable density, with each trace at its own gain."""
    size = 1.5 * traces.std(axis=1, keepdims=True) + 1e-12
    extent = (-0.5, len(traces) - 0.5, time_ms[-1], time_ms[0])
    shades = np.round(16 * traces / size).T  # few shades keep the file small
    axes.imshow(
        shades, "Greys", vmin=-16, vmax=16, extent=extent, aspect="auto", interpolation="nearest"
    )
    axes.set(title=title, xlabel="Trace")


def main() -> None:
    """Pick one shot and draw it."""
    gather, _ = next(synthetic.shots(DESIGN))
    batch, trace = Batch.of(gather), np.arange(len(gather))
    settings = calibrate(lambda: [batch], Settings(Config()))
    recording = open_recording(batch, settings)
    filtered = cut_windows(recording, next(iter(recording.pieces)), trace, settings).as_traces()
    picks, centre_ms, half_ms = pick_batch(batch, settings)
    step_ms = np.nan_to_num(np.diff(centre_ms, prepend=np.nan))
    moveout = Moveout.around(recording.lines, step_ms, settings.period_ms)
    panel = score_traces(recording, trace, batch.bounds, settings, moveout)
    time_ms = np.arange(DESIGN.samples) * DESIGN.dt_ms
    lag_ms = np.arange(-2, 2, 0.02) * settings.period_ms
    flat = [np.interp(centre_ms[each] + lag_ms, time_ms, filtered[each]) for each in trace]

    figure = Figure((13, 4.6), layout="constrained")
    recorded, conditioned, scores, corridor, final = figure.subplots(1, 5)
    draw_traces(recorded, gather.traces, time_ms, "Recorded")
    draw_traces(conditioned, filtered, time_ms, "Conditioned")
    bins_ms = panel.start_ms[0] + panel.bin_ms * np.arange(panel.scores.shape[1])
    image = scores.pcolormesh(trace, bins_ms, panel.scores.T, cmap="RdBu_r", vmin=-4, vmax=4)
    figure.colorbar(image, location="bottom", label="Score", pad=0.02)
    scores.plot(centre_ms, "k", linewidth=0.8, label="track")
    scores.plot(centre_ms - half_ms, "k--", centre_ms + half_ms, "k--", linewidth=0.8)
    scores.lines[-1].set_label("corridor")
    scores.set(title="Onset scores", xlabel="Trace", ylim=recorded.get_ylim())
    draw_traces(corridor, np.nan_to_num(flat), lag_ms, "Flattened on the track")
    corridor.plot(-half_ms, "k--", half_ms, "k--", linewidth=0.8)
    measured_ms = np.where(picks.status == "interpolated", np.nan, picks.time_ms)
    corridor.plot(measured_ms - centre_ms, ".", color="orange", label="pick")
    draw_traces(final, gather.traces, time_ms, "Picks by status")
    for status, style in STATUS_STYLES.items():
        if (is_shown := picks.status == status).any():
            final.plot(trace[is_shown], picks.time_ms[is_shown], style, markersize=3, label=status)
    for axes in (scores, corridor, final):
        axes.legend(loc="upper right", fontsize="small")
    recorded.set_ylabel("Time (ms)")
    corridor.set_ylabel("Time from the track (ms)")
    figure.savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    main()
