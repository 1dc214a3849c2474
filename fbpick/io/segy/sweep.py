"""What a file's headers say of a vibroseis sweep, and of correlation with it.

Writers leave junk and defaults in these words: marine air-gun files can be marked as correlated.
So only a plausible sweep, or two words that agree, is believed.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from fbpick.io.layout import Findings, Layout, ordered_type
from fbpick.io.peek import Peek

# The bytes of the fields of `_Claim`, counted from 1.
_BINARY_BYTES = (3249, 3233, 3235, 3237)
_TRACE_BYTES = (125, 127, 129, 131)
_NO = 1
_YES = 2
_SAMPLED_TRACES = 9
_LEAST_TOP_HZ = 20
_MOST_TOP_HZ = 2000
_LEAST_BAND_RATIO = 1.5
_SHORTEST_SWEEP_MS = 1000
# The standard asks for milliseconds, but some writers give seconds.
_SWEEP_SECONDS = range(2, 65)


class _Claim(NamedTuple):
    """One header's words."""

    correlated: int = 0
    start_hz: int = 0
    end_hz: int = 0
    length: int = 0

    def has_sweep(self, dt_ms: float) -> bool:
        """Whether a vibrator could have swept so. Resampling may have cut the top of the band."""
        low_hz, high_hz = sorted((self.start_hz, self.end_hz))
        is_band = low_hz > 0 and high_hz >= max(_LEAST_BAND_RATIO * low_hz, _LEAST_TOP_HZ)
        is_timed = self.length >= _SHORTEST_SWEEP_MS or self.length in _SWEEP_SECONDS
        is_timed |= self.length == 0 and self.correlated == _YES
        return is_band and is_timed and high_hz <= min(_MOST_TOP_HZ, 1e3 / dt_ms)


def is_correlated(peek: Peek, layout: Layout, findings: Findings) -> bool:
    """Whether the headers believably say that the traces are correlated vibroseis."""
    claims = [_usual_trace_claim(peek, layout)]
    if layout.container == "segy":
        claims.append(_claim(peek, layout, layout.label_bytes, _BINARY_BYTES))
    marks = [claim.correlated for claim in claims]
    sweep = next((claim for claim in claims if claim.has_sweep(layout.dt_ms)), None)
    if sweep is None:
        if marks == [_YES, _YES]:
            findings.reasons.append("correlated: the binary and trace headers both say so")
        return marks == [_YES, _YES]
    said = f"a sweep from {sweep.start_hz} to {sweep.end_hz} Hz"
    if _NO not in marks:
        findings.reasons.append(f"correlated: the headers give {said}, and do not say uncorrelated")
    elif _YES not in marks:
        findings.warnings.append(
            f"the headers give {said} and say that the traces are not correlated. Uncorrelated "
            "vibroseis has no first break to pick: correlate it first. If the headers are out of "
            'date, set pick.wavelet = "zero-phase".'
        )
    return _NO not in marks


def _usual_trace_claim(peek: Peek, layout: Layout) -> _Claim:
    """What most traces say. An auxiliary channel, such as the sweep itself, may differ."""
    # These places avoid the file's ends, where auxiliary channels usually are.
    places = range(1, 2 * _SAMPLED_TRACES, 2)
    traces = [layout.traces * place // (2 * _SAMPLED_TRACES) for place in places]
    claims = Counter(_claim(peek, layout, layout.byte_of(trace), _TRACE_BYTES) for trace in traces)
    claim, count = claims.most_common(1)[0]
    return claim if 2 * count > len(traces) else _Claim()


def _claim(peek: Peek, layout: Layout, start: int, places: tuple[int, ...]) -> _Claim:
    data = b"".join(peek.read(start + byte - 1, 2).ljust(2, b"\0") for byte in places)
    return _Claim(*np.frombuffer(data, ordered_type("uint16", layout.byte_order)).tolist())
