"""What a run reports when it ends."""

from dataclasses import dataclass, field
from typing import Any

from fbpick.config.schema import Config
from fbpick.picks import STATUS_NAMES

_REPORTED = (
    "pick.method",
    "pick.phase",
    "pick.period_ms",
    "pick.polarity",
    "pick.window_ms",
    "condition.band_hz",
    "condition.hum_hz",
    "corridor.width_ms",
    "pick.wavelet",
    "pick.shift_ms",
)


@dataclass(frozen=True)
class Summary:
    """The outcome of one run.

    `status` counts the traces of each status, and `parameters` has the main settings as they
    were resolved. `skipped` maps each unreadable file of a folder to its message.
    `resumed_traces` were picked by an earlier run. `wavelet` is the stack of sampled traces
    aligned on their picks, as `time_ms` from the pick and `amplitude`; it may be empty. Each of
    `close_calls` has the settings for a choice that fitted nearly as well as the one made.
    `passes` is 2 where a second pass revised the picks. `second_pass_note` says why one that was
    asked for could not, or suggests one. `guide` says what a guide table taught, and how well its
    picks are matched; it is empty without one. `expected_wrong_good` is the sum of 1 - confidence
    over the good picks, or None if none has a confidence.
    """

    input: str
    output: str
    traces: int
    gathers: int
    status: dict[str, int]
    parameters: dict[str, Any]
    seconds: float
    resumed_traces: int = 0
    skipped: dict[str, str] = field(default_factory=dict)
    wavelet: dict[str, list[float]] = field(default_factory=dict)
    close_calls: list[dict[str, Any]] = field(default_factory=list)
    passes: int = 1
    second_pass_note: str = ""
    guide: dict[str, Any] = field(default_factory=dict)
    expected_wrong_good: float | None = None

    @property
    def traces_per_second(self) -> float:
        """The rate of this run, start-up included."""
        return (self.traces - self.resumed_traces) / max(self.seconds, 1e-9)


def status_table(counts: list[int]) -> dict[str, int]:
    """Counts by status code as counts by name, the best status first."""
    named = dict(zip(STATUS_NAMES, counts, strict=True))
    return {name: named[name] for name in (*STATUS_NAMES[1:], STATUS_NAMES[0])}


def reported_parameters(config: Config) -> dict[str, Any]:
    """The settings that a user most wants to see."""
    return {key: config.value(key) for key in _REPORTED}
