"""Picks each trace alone, at the maximum of an attribute such as MER."""

import importlib
from types import ModuleType

import numpy as np

from fbpick.kernels.simd import LANES
from fbpick.picking.conditioning.recording import Piece, Recording
from fbpick.picking.conditioning.windows import Conditioner, WindowPlan, plan_windows
from fbpick.picking.results import Arrivals, Corridor
from fbpick.picking.settings import Settings, whole_steps
from fbpick.picking.timing.attributes import Options
from fbpick.picking.timing.measures import as_arrivals, lobes_after, snr_at

# These attributes do not depend on the corridor, so a first pick inside it needs no second look.
_LOCAL_METHODS = ("mer", "er")


def method_module(name: str) -> ModuleType:
    """The module of a `pick.method`. Where `coherent` needs single-trace picks, it uses MER."""
    name = "mer" if name == "coherent" else name.replace("-", "_")
    return importlib.import_module(f"fbpick.picking.timing.attributes.{name}")


def pick_whole_traces(recording: Recording, settings: Settings) -> Arrivals:
    """Pick each usable trace anywhere within the user's bounds."""
    is_wanted = recording.usable(settings)
    parts = []
    earliest_ms = _earliest_ms(recording, settings)
    for piece in recording.pieces:
        if len(traces := piece.among(is_wanted)):
            plan = plan_windows(recording, traces)
            limits = plan.limits(earliest_ms[traces], recording.latest_ms[traces])
            parts.append((traces, _pick_windows(recording, piece, plan, limits, settings)))
    return Arrivals.blank(len(is_wanted)).with_traces(parts)


def pick_in_corridor(
    recording: Recording, corridor: Corridor, first: Arrivals, settings: Settings
) -> Arrivals:
    """Pick again on windows that follow the corridor: Wong's reduced gather.

    Only the search is confined to the corridor. The energy sums run on past its edges, so the
    mute's edge cannot pass for an onset.
    """
    batch = recording.batch
    pick = settings.config.pick
    is_wanted = recording.usable(settings) & np.isfinite(corridor.centre_ms)
    parts = []
    if pick.method in _LOCAL_METHODS:
        is_wanted &= np.isnan(first.time_ms)
    earliest_ms = np.fmax(
        _earliest_ms(recording, settings), corridor.centre_ms - corridor.half_width_ms
    )
    latest_ms = np.fmin(recording.latest_ms, corridor.centre_ms + corridor.half_width_ms)
    margin_ms = settings.window_ms + settings.parameters.attribute.settling * settings.period_ms
    lead_ms = margin_ms + float(pick.long_window_ms) * (pick.method == "sta-lta")
    length_ms = batch.samples * batch.dt_ms
    if settings.config.corridor.shape != "median":  # whose width is each gather's own
        length_ms = min(length_ms, lead_ms + settings.width_ms + margin_ms)
    for piece in recording.pieces:
        if len(traces := piece.among(is_wanted)):
            span_ms = (earliest_ms[traces] - lead_ms, length_ms)
            plan = plan_windows(recording, traces, span_ms=span_ms)
            limits = plan.limits(earliest_ms[traces], latest_ms[traces])
            parts.append((traces, _pick_windows(recording, piece, plan, limits, settings)))
    return first.with_traces(parts)


def _earliest_ms(recording: Recording, settings: Settings) -> np.ndarray:
    """The user's bound and, with time weighting, the part of the first window that is too early.

    The published ratio needs a whole window before the sample. Padding finds a near arrival sooner
    than that, but a ratio of so few samples is erratic, and time weighting favours it most.
    """
    if not settings.config.condition.time_weight:
        return recording.earliest_ms
    batch = recording.batch
    soonest_ms = 1e3 * batch.offset_m / settings.ceiling_m_s
    whole_from_ms = np.maximum(batch.headers["delay_ms"], 0) + settings.window_ms
    bound_ms = np.where(soonest_ms > 0, np.minimum(soonest_ms, whole_from_ms), np.nan)
    return np.fmax(recording.earliest_ms, bound_ms)


def _pick_windows(
    recording: Recording, piece: Piece, plan: WindowPlan, limits: np.ndarray, settings: Settings
) -> Arrivals:
    """Condition, pick and measure each run of tiles while it is cached."""
    pick = settings.config.pick
    method = method_module(pick.method)
    window = whole_steps(settings.window_ms, plan.dt_ms)
    long_window = whole_steps(float(pick.long_window_ms), plan.dt_ms, window + 1)
    options = Options(
        window, long_window, pick.amplitude_power, **settings.parameters.akram._asdict()
    )
    conditioner = Conditioner(recording, piece, plan, settings)
    parts = []
    for run in conditioner.cache_sized_runs():
        tiles = conditioner.tiles(run)
        by_tile = np.empty((len(tiles), LANES), np.float32)
        method.pick(tiles, plan.spans[run], limits[run], options, by_tile)
        picks = by_tile.ravel().astype(np.float64)
        snr_db = snr_at(tiles, plan.spans[run], picks, plan.dt_ms, settings)
        parts.append((picks, snr_db, lobes_after(tiles, picks, snr_db, plan.dt_ms, settings)))
    picks, snr_db, lobes = (
        np.concatenate(measure, axis=-1)[..., : len(plan.traces)]
        for measure in zip(*parts, strict=True)
    )
    return as_arrivals(plan, picks, snr_db, lobes, conditioner.flags, settings)
