"""Trial runs of the default stages on sampled gathers."""

from collections.abc import Iterator

from fbpick.picking.calibration.lengths import with_period
from fbpick.picking.conditioning.recording import Recording, open_recording
from fbpick.picking.corridor.shapes import lay_corridor
from fbpick.picking.results import Arrivals, Corridor
from fbpick.picking.settings import Settings
from fbpick.traces.batch import Batch


def trial_settings(settings: Settings, period_ms: float, low_cut: float | None = None) -> Settings:
    """The default stages, which tell the most about the data, within the user's bounds."""
    stages = {
        "condition.despike": True,
        "condition.time_weight": False,
        "pick.method": "coherent",
        "pick.phase": "onset",
        "pick.shift_ms": 0,
        "corridor.shape": "refraction" if settings.has_shot else "path",
        "corridor.width_ms": "auto",
        "output.extrema": True,
    }
    return with_period(settings.but(stages), period_ms, low_cut)


def tracked(batches: list[Batch], settings: Settings) -> Iterator[tuple[Recording, Corridor]]:
    """Each batch with its corridor, ready for timing."""
    for batch in batches:
        recording = open_recording(batch, settings)
        corridor = lay_corridor(recording, Arrivals.blank(len(batch)), settings)
        yield (
            recording.flagged(corridor.flags).without_crosstalk(corridor.pulses_ms, settings),
            corridor,
        )
