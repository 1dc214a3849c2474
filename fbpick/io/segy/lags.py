"""Warns of header words that may move time zero, but often hold junk."""

import numpy as np

from fbpick.config.schema import Input
from fbpick.io.layout import Findings, Layout
from fbpick.io.segy.framing import Framing
from fbpick.io.segy.times import has_time_scalar, scaled_time_ms
from fbpick.traces.segy_fields import Word

_STATIC = Word(103, "int16")
_LAG_A = Word(105, "int16")
_LAG_B = Word(107, "int16")


def check_time_zero(frame: Framing, layout: Layout, settings: Input, found: Findings) -> None:
    """Look at the lags, the applied static and the time scalar on the sampled traces."""
    places = settings.words()
    scalar = np.array(frame.sampled_word(places["time_scalar"]))

    def sampled_ms(word: Word) -> np.ndarray:
        return scaled_time_ms(np.array(frame.sampled_word(word)), scalar, layout, settings)

    is_timed = sampled_ms(places["uphole"]) != 0
    if settings.delay_ms == "header":
        delay_ms = sampled_ms(places["delay"])
        is_timed |= delay_ms != 0
        _check_lag(sampled_ms(_LAG_A) + sampled_ms(_LAG_B), delay_ms, found)
        static_ms = sampled_ms(_STATIC)
        if static_ms.any():
            found.warnings.append(applied_static(static_ms[static_ms != 0][0], "byte 103"))
    looks_scaled = is_timed & np.isin(np.abs(scalar), (10, 100, 1000, 10_000))
    if layout.container == "segy" and not has_time_scalar(layout, settings) and looks_scaled.any():
        found.warnings.append(
            f"the {scalar[looks_scaled][0]} at byte 215 is ignored, since revision 0 leaves that "
            "byte unassigned. If it does scale the delay and the uphole time, set "
            "input.header_bytes.time_scalar = 215."
        )


def applied_static(static_ms: float, place: str) -> str:
    """The warning that the samples have been shifted."""
    return (
        f"the trace headers say that a static of {static_ms:g} ms was applied ({place}). The picks "
        "include it. If it is the same on all traces, input.delay_ms can take it out."
    )


def _check_lag(lag_ms: np.ndarray, delay_ms: np.ndarray, found: Findings) -> None:
    """The shot is lag A plus lag B after the first sample. A delay that says so settles it."""
    open_ms = lag_ms[(lag_ms != 0) & ~np.isclose(lag_ms, -delay_ms)]
    if len(open_ms):
        found.warnings.append(
            f"the trace headers give a lag of {open_ms[0]:g} ms (bytes 105-108), which is not "
            "applied. If recording began that long before the shot, set input.delay_ms = "
            f"{-open_ms[0]:g}."
        )
