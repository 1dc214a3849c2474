"""What calibration saw: the stacked wavelet, and the choices that were close calls.

Both are plain lists and dicts, so that a checkpoint, a run record and JSON hold them alike.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

_DECIMALS = 4


class Evidence(NamedTuple):
    """`wavelet` has `time_ms` from the pick and `amplitude`, or is empty where there is no stack.

    Each close call holds the settings for the other choice.
    """

    wavelet: dict[str, list[float]]
    close_calls: list[dict[str, Any]]

    @classmethod
    def of(
        cls,
        time_ms: Iterable[float],
        amplitude: Iterable[float],
        close_calls: Iterable[Mapping[str, Any]],
    ) -> "Evidence":
        """Rounded, and with no wavelet unless it can be drawn."""
        times = [round(float(time), _DECIMALS) for time in time_ms]
        sizes = [round(float(size), _DECIMALS) for size in amplitude]
        is_sound = len(times) == len(sizes) and all(map(math.isfinite, times + sizes))
        is_drawn = is_sound and any(sizes) and times[0] < times[-1]
        wavelet = {"time_ms": times, "amplitude": sizes} if is_drawn else {}
        return cls(wavelet, [dict(call) for call in close_calls])

    @classmethod
    def read(cls, run: Mapping[str, Any]) -> "Evidence":
        """From a record's `[run]` table, which may be older than these keys, or edited."""
        try:
            wavelet = run.get("wavelet", {})
            calls = [
                {
                    key: value if isinstance(value, int | float) else str(value)
                    for key, value in call.items()
                }
                for call in run.get("close_calls", [])
            ]
            return cls.of(wavelet.get("time_ms", []), wavelet.get("amplitude", []), calls)
        except (AttributeError, TypeError, ValueError):
            return cls({}, [])


def close_call_text(other: Mapping[str, Any]) -> str:
    """Names a close call, and the options for the other choice."""
    names = " and ".join(key.rpartition(".")[2] for key in other)
    options = " ".join(f"--set {key}={value}" for key, value in other.items())
    return f"close call on the {names}; for the other choice, pick with {options}"
