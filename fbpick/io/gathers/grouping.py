"""Finds where gathers begin: at each change of a key, never by a count in a header."""

from dataclasses import dataclass, replace

import numpy as np

from fbpick.config.schema import Input
from fbpick.errors import InputError
from fbpick.gather import MAX_GATHER_TRACES
from fbpick.io.layout import Findings, Layout
from fbpick.io.readers import Reader
from fbpick.traces.batch import Columns

BLOCK_TRACES = 1000
_KEY_WORDS = {
    "source": ("source_x", "source_y"),
    "receiver": ("receiver_x", "receiver_y"),
    "channel_restart": ("channel",),
    "block": (),
    "file": (),
}
# More traces than this, with nothing that tells shots apart and no geometry, are not one shot.
_LARGEST_BLIND_GATHER = 20_000


@dataclass(frozen=True)
class Grouping:
    """A gather ends where any of the `keys` changes."""

    keys: tuple[str, ...]
    channels_rise: bool = True
    shots_restart_channels: bool = False  # as they do in the sampled headers
    warnings: tuple[str, ...] = ()  # about these runs, which regrouping makes untrue

    @property
    def is_by_receiver(self) -> bool:
        """Whether the runs are receiver gathers."""
        return self.keys in (("receiver",), ("channel",))

    @property
    def word_names(self) -> tuple[str, ...]:
        """The header words that `changes` needs."""
        keys = self.keys
        if "source" in keys:  # these tell a blank source from one at zero
            keys += ("receiver", "channel")
        return tuple(name for key in keys for name in _KEY_WORDS.get(key, (key,)))

    def changes(self, words: Columns, start: int, stop: int) -> np.ndarray:
        """Whether each trace after `start` begins a gather, given the words from `start` on."""
        begins = np.zeros(stop - start - 1, bool)
        for key in self.keys:
            if key == "block":
                begins |= np.arange(start + 1, stop) % BLOCK_TRACES == 0
            elif key == "channel_restart":
                begins |= self._restarts(words)
            elif key == "source":
                begins |= self._source_changes(words)
            else:
                for name in _KEY_WORDS.get(key, (key,)):
                    begins |= np.diff(words[name]) != 0
        return begins

    def _restarts(self, words: Columns) -> np.ndarray:
        steps = np.diff(words["channel"])
        return steps < 0 if self.channels_rise else steps > 0

    def _source_changes(self, words: Columns) -> np.ndarray:
        """A source at zero may be a blank, so a step to or from it needs a second sign."""
        moves = _moves(words)
        is_zero = _is_zero(words, "source")
        is_sure = ~(is_zero[1:] | is_zero[:-1])
        if is_sure.all():
            return moves
        if "ffid" in self.keys:
            restarts = self._restarts(words) & self.shots_restart_channels
            return moves & (is_sure | restarts & ~_either_blank(words))
        if self.shots_restart_channels:
            is_new_shot = self._restarts(words) & (moves | _either_blank(words))
            return np.where(is_sure, moves, is_new_shot)
        return moves

    def next_start(self, reader: Reader, trace: int, limit: int) -> int:
        """The first trace from `trace` on that begins a gather, or `limit` if none does before."""
        step = 64
        while 0 < trace < limit:
            stop = min(trace + step, limit)
            words = reader.words(trace - 1, stop, self.word_names)
            begins = np.flatnonzero(self.changes(words, trace - 1, stop))
            if len(begins):
                return trace + int(begins[0])
            trace = stop
            step = min(4 * step, 1024)
        return min(trace, limit)

    def last_start(self, reader: Reader, trace: int, limit: int) -> int:
        """The first trace of the gather that holds `trace`, looking back as far as `limit`."""
        step = 64
        while trace > max(limit, 0):
            start = max(trace - step, 0)
            words = reader.words(start, trace + 1, self.word_names)
            begins = np.flatnonzero(self.changes(words, start, trace + 1))
            if len(begins):
                return start + 1 + int(begins[-1])
            trace = start
            step = min(4 * step, 4096)
        return trace


def _moves(words: Columns) -> np.ndarray:
    return (np.diff(words["source_x"]) != 0) | (np.diff(words["source_y"]) != 0)


def _is_zero(words: Columns, end: str) -> np.ndarray:
    return (words[f"{end}_x"] == 0) & (words[f"{end}_y"] == 0)


def _is_blank(words: Columns) -> np.ndarray:
    return _is_zero(words, "source") & _is_zero(words, "receiver")


def _either_blank(words: Columns) -> np.ndarray:
    return _is_blank(words)[1:] | _is_blank(words)[:-1]


def too_large(layout: Layout, start: int) -> InputError:
    """The refusal of a gather past the limit."""
    return InputError(
        f"{layout.path}: the gather that starts at trace {start:,} has more than "
        f"{MAX_GATHER_TRACES:,} traces, the limit. Set input.gather_key to a word that changes "
        'between gathers, or to "block".'
    )


def choose_grouping(
    sample: list[Columns], layout: Layout, settings: Input, findings: Findings
) -> Grouping:
    """Choose the key from runs of headers sampled all through the file."""
    steps = np.concatenate([np.diff(words["channel"]) for words in sample])
    channels_rise = bool(np.sum(steps > 0) >= np.sum(steps < 0))
    is_restart = steps < 0 if channels_rise else steps > 0
    known = [{name: words[name][~_is_blank(words)] for name in words} for words in sample]
    is_move = np.concatenate([_moves(words) & ~_either_blank(words) for words in sample])
    is_orderly = 0 < is_restart.sum() <= 0.26 * len(steps) and bool(is_restart[is_move].all())
    runs = Grouping((), channels_rise, bool(is_orderly))
    warnings = []

    def change_share(*keys: str) -> float:
        grouping = replace(runs, keys=keys)
        parts = known if keys == ("source",) else sample
        changes = [
            grouping.changes(part, 0, len(part["ffid"])) for part in parts if part["ffid"].size
        ]
        return sum(map(np.count_nonzero, changes)) / max(len(steps), 1)

    def varies(key: str) -> bool:
        names = _KEY_WORDS.get(key, (key,))
        parts = known if key in ("source", "receiver") else sample
        columns = (np.concatenate([words[name] for words in parts]) for name in names)
        return any(len(column) and np.ptp(column) for column in columns)

    def has_runs(key: str) -> bool:
        # FFID is believed down to two-trace gathers; a stand-in needs longer runs.
        return varies(key) and change_share(key) <= (0.5 if key == "ffid" else 0.26)

    if settings.gather_key != "auto":
        keys = settings.gather_key
    else:
        # A source position tells apart two shots that share an FFID.
        keys = tuple(filter(has_runs, ("ffid", "source")))
        if "source" not in keys and not (varies("ffid") and "ffid" not in keys):
            keys += tuple(filter(has_runs, ("source_point",)))
            has_source = any(words[name].any() for words in sample for name in _KEY_WORDS["source"])
            restarts = change_share("channel_restart") > 0 and has_runs("channel_restart")
            if restarts and (varies("source") or not has_source or _receivers_recur(known)):
                keys += ("channel_restart",)
        if not keys and varies("ffid"):
            keys = tuple(filter(has_runs, ("receiver", "channel")))[:1] or ("ffid",)
            if not (varies("receiver") or varies("channel")) and layout.traces <= MAX_GATHER_TRACES:
                keys = ("receiver",)  # a file for each receiver
            elif layout.container == "seg2" and varies("channel") and not varies("source"):
                keys = ("file",) if keys == ("ffid",) else keys
            if keys[0] in ("receiver", "channel"):
                warnings.append(
                    "FFID changes on nearly every trace, which would give one-trace gathers, so "
                    f"the traces are grouped by {keys[0]}. input.gather_key overrides this."
                )
        is_one_shot = varies("channel") and (varies("receiver") or varies("offset"))
        keys = keys or _without_key(layout, is_one_shot, findings)
        findings.reasons.append(f"gathers by {' and '.join(keys)}: from the sampled headers")
    if layout.traces > 2 and change_share(*keys) > 0.9:
        warnings.append(
            f"grouping by {' and '.join(keys)} gives one-trace gathers, which are picked without "
            'help from neighbours. Set input.gather_key, for instance to "receiver" or "block".'
        )
    findings.warnings += warnings
    return replace(runs, keys=keys, warnings=tuple(warnings))


def _receivers_recur(sample: list[Columns]) -> bool:
    """Channels that restart on the same receivers begin a shot; on new ones, only a line."""
    for words in sample:
        names = ("ffid", "receiver_x", "receiver_y")
        places = set(zip(*(words[name].tolist() for name in names), strict=True))
        if len(places) < 0.95 * len(words["ffid"]):
            return True
    return False


def _without_key(layout: Layout, is_one_shot: bool, findings: Findings) -> tuple[str, ...]:
    if layout.container == "seg2":
        return ("file",)
    if layout.traces <= (MAX_GATHER_TRACES if is_one_shot else _LARGEST_BLIND_GATHER):
        return ("ffid",)
    findings.warnings.append(
        f"no header word tells its gathers apart, so its {layout.traces:,} traces are picked in "
        f"blocks of {BLOCK_TRACES:,}. Set input.gather_key, with input.header_bytes if the key is "
        "at another byte."
    )
    return ("block",)
