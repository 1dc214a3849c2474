"""Turns the stages' results into the columns of the pick table."""

import numpy as np

from fbpick.config.schema import Config, later_columns
from fbpick.picking.conditioning.components import Stations
from fbpick.picking.results import Arrivals, Graded, has_flag
from fbpick.picks import (
    EXCLUSIVE_FLAGS,
    FLAG_TYPE,
    TIME_DECIMALS,
    VERDICT_FLAGS,
    VERDICT_SELECTORS,
    Flag,
    Picks,
    Status,
)

# The least grave first. An excluded component has no pick for a verdict to describe.
_BY_GRAVITY = (
    *(flag for flag in EXCLUSIVE_FLAGS if flag != Flag.EXCLUDED),
    Flag.CONTRADICTED,
    Flag.IMPOSSIBLE,
    Flag.EXCLUDED,
    Flag.MANUAL,
)


def as_picks(
    graded: Graded, arrivals: Arrivals, later: list[Graded], stations: Stations, config: Config
) -> Picks:
    """Give each trace its station's pick, rounded so that all kinds of output agree."""
    index = stations.of_trace
    is_wanted = ~has_flag(stations.trace_flags, Flag.EXCLUDED)
    is_picked = np.isfinite(graded.time_ms[index]) & is_wanted

    def column(values: np.ndarray, is_kept: np.ndarray = is_picked) -> np.ndarray:
        return np.where(is_kept, values[index], np.nan).round(TIME_DECIMALS)

    extra = {}
    if config.output.extrema:
        extra = {"trough_ms": column(arrivals.trough_ms), "peak_ms": column(arrivals.peak_ms)}
    for arrival, (time_name, snr_name) in zip(later, later_columns(config), strict=True):
        extra[time_name] = column(arrival.time_ms, is_wanted)
        extra[snr_name] = arrival.snr_db[index].round(1)
    by_trace = Graded(
        time_ms=column(graded.time_ms),
        snr_db=graded.snr_db[index],
        uncertainty_ms=column(graded.uncertainty_ms),
        status=np.where(is_wanted, graded.status[index], np.uint8(Status.NONE)),
        flags=gravest_only(graded.flags[index] | stations.trace_flags),
        confidence=column(graded.confidence),
    )
    return rounded_picks(by_trace, extra)


def rounded_picks(graded: Graded, extra: dict[str, np.ndarray]) -> Picks:
    """Picks with the decimals that every output stores."""
    return Picks(
        graded.time_ms.round(TIME_DECIMALS),
        graded.snr_db.round(1),
        np.maximum(graded.uncertainty_ms.round(TIME_DECIMALS), 10.0**-TIME_DECIMALS),
        graded.status,
        graded.flags,
        extra,
        confidence=graded.confidence,
    )


def as_graded(picks: Picks) -> Graded:
    """The columns of finished picks, for a stage that revises them."""
    return Graded(
        picks.time_ms,
        picks.snr_db,
        picks.uncertainty_ms,
        picks._status,
        picks._flags,
        picks.confidence,
    )


def gravest_only(flags: np.ndarray) -> np.ndarray:
    """Leave each trace only the gravest of the flags that share bits in trace headers."""
    for index, flag in enumerate(_BY_GRAVITY):
        flags[has_flag(flags, flag)] &= ~FLAG_TYPE(sum(_BY_GRAVITY[:index]))
    flags[has_flag(flags, Flag(sum(VERDICT_FLAGS)))] &= ~FLAG_TYPE(sum(VERDICT_SELECTORS))
    return flags
