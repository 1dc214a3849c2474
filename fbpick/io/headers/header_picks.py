"""Picks as trace header words.

The flags word has the status in bits 0-1, eleven flags in bits 2-12, and in bits 13-15 a code from
1 to 6: 1, one of the four exclusive flags, or 6 for a verdict on the pick. Under code 6, the bits of
two plain flags say which verdict. The code is never 0 or 7, as the top bits of any small integer
are, which lets a later run tell its own words from another program's.
"""

from dataclasses import dataclass

import numpy as np

from fbpick.config.schema import Output
from fbpick.errors import OutputError
from fbpick.io.layout import Layout, word_column
from fbpick.picks import (
    EXCLUSIVE_FLAGS,
    FLAG_TYPE,
    VERDICT_FLAGS,
    VERDICT_SELECTORS,
    Flag,
    Picks,
    Status,
)
from fbpick.traces.batch import Columns
from fbpick.traces.segy_fields import TRACE_HEADER_BYTES

NO_SNR = -32768
_PER_MS = {"us": 1000.0, "ms": 1.0, "s": 0.001}
_PLAIN_FLAGS = (1 << 11) - 1
_LARGEST_SNR_TENTHS = 5000
_VERDICT_CODE = 6
_SELECTOR_BITS = FLAG_TYPE(sum(VERDICT_SELECTORS))
_SELECTORS = {
    flag: sum(int(bit) for place, bit in enumerate(VERDICT_SELECTORS) if index >> place & 1)
    for index, flag in enumerate(VERDICT_FLAGS)
}


@dataclass(frozen=True)
class HeaderPicks:
    """Packs and unpacks the pick words of one file."""

    layout: Layout
    settings: Output

    @property
    def byte_columns(self) -> np.ndarray:
        """The header bytes that hold picks, counted from 0, in rising order."""
        words = sorted(self.settings.words().values())
        return np.concatenate([np.arange(word.size) + word.byte - 1 for word in words])

    def pack(self, picks: Picks, first_trace: int) -> np.ndarray:
        """The values of `byte_columns`, one row a trace."""
        values = {
            "time": self._stored_time(picks.time_ms, first_trace),
            "snr": np.nan_to_num(np.rint(picks.snr_db * 10), nan=NO_SNR),
            "flags": _packed_flags(picks._flags) | picks._status,
        }
        headers = np.empty((len(picks), TRACE_HEADER_BYTES), np.uint8)
        for name, word in self.settings.words().items():
            word_column(headers, word, self.layout.byte_order)[:] = values[name]
        return headers[:, self.byte_columns]

    def unpack(self, headers: np.ndarray) -> Picks:
        """The picks in rows of header bytes. Without a flags word, every pick is doubtful."""
        stored = self._stored(headers)
        with np.errstate(invalid="ignore"):
            has_pick = stored["time"] != self.settings.no_pick
            time_ms = stored["time"].astype(np.float64) / _PER_MS[self.settings.time_unit]
        time_ms = np.where(has_pick, time_ms, np.nan)
        snr = stored.get("snr", np.full(len(headers), NO_SNR))
        word = stored.get("flags", has_pick * np.uint16(Status.DOUBTFUL))
        return Picks(
            time_ms,
            np.where(snr == NO_SNR, np.nan, snr / 10),
            np.full(len(headers), np.nan),
            (word & 3).astype(np.uint8),
            _unpacked_flags(word),
        )

    def is_blank(self, headers: np.ndarray) -> np.ndarray:
        """Whether each trace has only zeros in the pick bytes."""
        return headers[:, self.byte_columns].max(axis=1) == 0

    def is_own(self, headers: np.ndarray) -> np.ndarray:
        """Whether each trace's pick bytes are such as fbpick writes. It takes the flags word."""
        stored = self._stored(headers)
        if "flags" not in stored:
            return np.zeros(len(headers), bool)
        picks = self.unpack(headers)
        code = stored["flags"] >> 13
        # No record, with any delay, puts a pick further from the shot than this.
        longest_ms = self.layout.samples * self.layout.dt_ms + 65_536
        has_time = np.abs(picks.time_ms) <= longest_ms
        is_own = np.where(
            picks._status == Status.NONE, stored["time"] == self.settings.no_pick, has_time
        )
        has_verdict = (picks._flags & sum(VERDICT_FLAGS) != 0) & (picks._status != Status.NONE)
        has_verdict |= picks._flags & int(Flag.MANUAL) != 0  # a person may also reject a trace
        is_own &= (code >= 1) & (code < _VERDICT_CODE) | has_verdict
        return is_own & ~(np.abs(picks.snr_db) > _LARGEST_SNR_TENTHS / 10)

    def _stored(self, headers: np.ndarray) -> Columns:
        words = self.settings.words().items()
        return {name: word_column(headers, word, self.layout.byte_order) for name, word in words}

    def _stored_time(self, time_ms: np.ndarray, first_trace: int) -> np.ndarray:
        settings = self.settings
        time = time_ms * _PER_MS[settings.time_unit]
        is_unfit = np.zeros(len(time), bool)
        if settings.time_type != "float32":
            time = np.rint(time)
            limits = np.iinfo(settings.time_type)
            is_unfit = (time < limits.min) | (time > limits.max)
        is_unfit |= time == settings.no_pick
        if is_unfit.any():
            row = int(np.argmax(is_unfit))
            raise OutputError(
                f"{self.layout.path}: the pick of {time_ms[row]:g} ms on trace "
                f"{first_trace + row:,} does not fit {settings.time_type} in {settings.time_unit} "
                f"with {settings.no_pick} for no pick. Change output.time_type, output.time_unit "
                "or output.no_pick."
            )
        return np.where(np.isnan(time), settings.no_pick, time)


def _packed_flags(flags: np.ndarray) -> np.ndarray:
    """Bits 2-15 of the flags word."""
    code = np.ones(len(flags), np.uint16)
    plain = flags & _PLAIN_FLAGS
    for index, flag in enumerate(EXCLUSIVE_FLAGS):
        code[flags & int(flag) != 0] = index + 2
    for flag, selector in _SELECTORS.items():
        rows = flags & int(flag) != 0
        code[rows] = _VERDICT_CODE
        plain[rows] = plain[rows] & ~_SELECTOR_BITS | selector
    return code << 13 | plain << 2


def _unpacked_flags(word: np.ndarray) -> np.ndarray:
    code = word >> 13
    plain = (word >> 2 & _PLAIN_FLAGS).astype(FLAG_TYPE)
    flags = plain | np.array([0, 0, *EXCLUSIVE_FLAGS, 0, 0], FLAG_TYPE)[code]
    for flag, selector in _SELECTORS.items():
        rows = (code == _VERDICT_CODE) & (plain & _SELECTOR_BITS == selector)
        flags[rows] = plain[rows] & ~_SELECTOR_BITS | int(flag)
    return flags
