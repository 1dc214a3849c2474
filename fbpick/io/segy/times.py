"""The time words of a trace header, bytes 95-114, and their scalar at byte 215."""

import numpy as np

from fbpick.config.schema import Input
from fbpick.io.layout import Layout
from fbpick.traces.segy_fields import POWERS_OF_TEN, scaled


def has_time_scalar(layout: Layout, settings: Input) -> bool:
    """Revision 1 brought it in. Older files hold junk there, and SU has other words."""
    if layout.container != "segy":
        return False
    return layout.revision > 0 or "time_scalar" in dict(settings.header_bytes)


def scaled_time_ms(
    stored: np.ndarray, scalar: np.ndarray, layout: Layout, settings: Input
) -> np.ndarray:
    """A time word in ms. A scalar that is no power of ten is junk."""
    if not scalar.any() or not has_time_scalar(layout, settings):
        return stored.astype(np.float64)
    return scaled(stored, np.where(np.isin(np.abs(scalar), POWERS_OF_TEN), scalar, 1))
