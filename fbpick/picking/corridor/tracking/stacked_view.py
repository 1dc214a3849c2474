"""Shows the event network stacks of neighbours, in which an arrival under the noise stands out."""

import numpy as np

from fbpick.kernels.numerics import rounded
from fbpick.kernels.simd import LANES
from fbpick.kernels.tiles import whole_lanes
from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.corridor.tracking.event_panel import (
    PERIODS_BEFORE,
    SHORT_PERIODS,
    EventPanel,
    Stretch,
    panel_of,
)
from fbpick.picking.corridor.tracking.slant_stack import Slant, slant_stacks
from fbpick.picking.network.views import Layout, waveforms_for_view
from fbpick.picking.settings import Settings

# Dips are tried in steps that move a stack's outer traces by this many periods.
_OUTER_STEP_PERIODS = 1 / 8
# From one trace to the next, beside the curve's own dip. Half a period would be aliased.
_STEEPEST_PERIODS = 1 / 3
# Noise lines up along some dip by chance, so the curve's own is favoured.
_DIP_COST = 0.4
# In periods after the expected time. Later samples may hold ground roll, which must not set a gain.
_SCALED_PERIODS = 2


def stacked_panel(
    recording: Recording, traces: np.ndarray, layout: Layout, stretch: Stretch, settings: Settings
) -> EventPanel:
    """Look at each of these traces stacked with its neighbours on the line.

    `stretch` is from `around`. Neighbours that it has no time for are left out.
    """
    neighbours = settings.parameters.selection.stacked_neighbours
    line = np.searchsorted(recording.lines, traces, side="right")[:, None]
    groups = traces[:, None] + np.arange(-neighbours, neighbours + 1)
    is_member = (groups >= recording.lines[line - 1]) & (groups < recording.lines[line])
    is_member &= np.isfinite(stretch.start_ms.take(groups, mode="clip"))
    members, rows = np.unique(groups[is_member], return_inverse=True)
    groups[is_member] = rows
    groups[~is_member] = -1
    start_ms = stretch.start_ms[members]
    waveforms, flags = waveforms_for_view(recording, members, start_ms, stretch.periods, settings)

    period = settings.period_in(waveforms.dt_ms)
    dip_step = _OUTER_STEP_PERIODS / neighbours
    slant = Slant(
        dip_step=dip_step * period,
        dips=round(_STEEPEST_PERIODS / dip_step),
        dip_cost=_DIP_COST,
        scaled_until=int((PERIODS_BEFORE + _SCALED_PERIODS) * period),
        judged_from=int((PERIODS_BEFORE - settings.parameters.trend.reach) * period),
        judged_until=int((PERIODS_BEFORE + settings.parameters.trend.reach) * period),
    )
    starts = rounded((start_ms - waveforms.start_ms) / waveforms.dt_ms)
    samples = np.empty((len(traces), whole_lanes(int(SHORT_PERIODS * period)) + LANES), np.float32)
    slant_stacks(waveforms.samples, starts, groups, slant, samples)

    middle = groups[:, neighbours]
    # A stack is recorded for as long as any of its traces is.
    length_ms = np.where(is_member, (waveforms.last_ms - start_ms)[groups], -np.inf).max(axis=1)
    stacks = waveforms._replace(
        samples=samples,
        start_ms=layout.start_ms,
        first_ms=waveforms.first_ms[middle],
        last_ms=layout.start_ms + length_ms,
    )
    return panel_of(recording, traces, stacks, flags[middle], layout, settings)
