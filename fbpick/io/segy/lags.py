"""Warns of header words that may move time zero, but often hold junk."""

import numpy as np

from fbpick.config.schema import Input
from fbpick.io.layout import Findings
from fbpick.io.segy.framing import Framing
from fbpick.traces.segy_fields import Word

_STATIC, _LAG_A, _LAG_B = (Word(byte, "int16") for byte in (103, 105, 107))


def check_time_zero(frame: Framing, is_revision_0: bool, settings: Input, found: Findings) -> None:
    """Look at the lags, the applied static and the delay's scalar on the sampled traces."""
    if settings.delay_ms != "header":
        return
    places = settings.words()
    static, lag_a, lag_b, delay, scalar = (
        np.array(frame.sampled_word(word))
        for word in (_STATIC, _LAG_A, _LAG_B, places["delay"], places["time_scalar"])
    )
    # The shot is lag A plus lag B after the first sample. A delay that says so settles it.
    lag = lag_a + lag_b
    is_open = (lag != 0) & (lag != -delay)
    if is_open.any():
        row = np.argmax(is_open)
        found.warnings.append(
            f"the trace headers give a lag of {lag[row]} ms (bytes 105-108), which is not "
            f"applied. If recording began that long before the shot, set input.delay_ms = "
            f"{-lag[row]}."
        )
    if static.any():
        found.warnings.append(
            f"the trace headers say that a static of {static[np.argmax(static != 0)]} ms was "
            "applied (byte 103). The picks include it. If it is the same on all traces, "
            "input.delay_ms can take it out."
        )
    is_scaled = np.isin(np.abs(scalar), (10, 100, 1000, 10_000)) & (delay != 0)
    if is_revision_0 and is_scaled.any() and places["time_scalar"].byte == 215:
        row = np.argmax(is_scaled)
        found.warnings.append(
            f"the delay of {delay[row]} ms is scaled by the {scalar[row]} at byte 215, which "
            f"revision 0 leaves unassigned. If that is junk, set input.delay_ms = {delay[row]}."
        )
