"""Finds how long a file's traces are, by testing each header's claim against the whole file."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, NoReturn

import numpy as np

from fbpick.config.schema import Input
from fbpick.errors import InputError
from fbpick.gather import MAX_SAMPLES
from fbpick.io.seismic.layout import Findings, ordered_type
from fbpick.segy_fields import TRACE_WORDS, Word

_SAMPLED_HEADERS = 12
_MOST_WALKED_TRACES = 64


class Peek:
    """Small reads from anywhere in an open file."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path, self.descriptor = path, file.fileno()
        self.size = os.fstat(self.descriptor).st_size

    def read(self, start: int, count: int) -> bytes:
        """Up to `count` bytes: fewer where the file ends."""
        count = min(count, self.size - start)
        return os.pread(self.descriptor, count, start) if count > 0 else b""


@dataclass(frozen=True)
class Framing:
    """One guess at how the bytes from `start` to `end` divide into traces."""

    peek: Peek
    byte_order: str
    start: int
    end: int
    header_bytes: int
    sample_bytes: int
    samples: int
    count_word: Word = TRACE_WORDS["samples"]

    @property
    def trace_bytes(self) -> int:
        """The size of one trace with its headers."""
        return self.header_bytes + self.samples * self.sample_bytes

    @property
    def traces(self) -> int:
        """How many whole traces there are."""
        return max(self.end - self.start, 0) // self.trace_bytes

    @property
    def fits(self) -> bool:
        """Whether the traces fill the file exactly."""
        return self.traces > 0 and (self.end - self.start) % self.trace_bytes == 0

    def word_at(self, position: int, word: Word) -> int:
        """A word of the header that starts at `position`, or 0 past the file's end."""
        data = self.peek.read(position + word.byte - 1, word.size).ljust(word.size, b"\0")
        value = np.frombuffer(data, ordered_type(word.type, self.byte_order))[0]
        return int(value) if np.isfinite(value) else 0

    @cached_property
    def sampled_traces(self) -> list[int]:
        """The first few traces and some from all through the file."""
        last = max(self.traces - 1, 0)
        spread = {last * step // _SAMPLED_HEADERS for step in range(_SAMPLED_HEADERS + 1)}
        return sorted(spread | {min(1, last), min(2, last)})

    def sampled_word(self, word: Word) -> list[int]:
        """A header word on each of the sampled traces."""
        return [self.word_at(self.start + i * self.trace_bytes, word) for i in self.sampled_traces]

    @cached_property
    def counts(self) -> list[int]:
        """The sample counts in the sampled trace headers."""
        return self.sampled_word(self.count_word)

    @property
    def is_steady(self) -> bool:
        """Whether those agree with each other. A blank header, as on a dead trace, may pass."""
        return set(self.counts) <= {self.counts[0], 0}

    @property
    def is_confirmed(self) -> bool:
        """Whether later headers are where this guess puts them, and give its sample count."""
        agreeing = self.counts.count(self.samples)
        return self.is_steady and agreeing >= max(2, len(self.counts) / 2)

    @property
    def rank(self) -> tuple[bool, ...]:
        """Orders guesses from the least to the best supported."""
        has_echo = self.counts[0] != 0 and self.counts[1:2] == self.counts[:1]
        return self.is_confirmed, self.fits and self.is_steady, has_echo, self.fits, self.traces > 0

    def candidates(self, settings: Input) -> list["Framing"]:
        """This start with each claimed sample count, the best supported first."""
        word = settings.words()["samples"]
        claims = [self.samples, self.word_at(self.start, word)]
        if settings.samples != "auto":
            claims = [settings.samples]
        guesses = [
            replace(self, samples=count, count_word=word)
            for count in dict.fromkeys(claims)
            if 0 < count <= MAX_SAMPLES
        ]
        return sorted(guesses, key=lambda guess: guess.rank, reverse=True)


def choose_framing(frames: list[Framing], settings: Input, findings: Findings) -> Framing:
    """The best supported division into traces. `frames` carry the binary header's count."""
    path, claimed = frames[0].peek.path, frames[0].samples
    if frames[0].end <= frames[0].start:
        raise InputError(f"{path}: it has a file header but no traces. Export or copy it again.")
    guesses = [guess for frame in frames for guess in frame.candidates(settings)]
    in_trace = frames[0].word_at(frames[0].start, settings.words()["samples"])
    said = f"the binary header says {claimed:,} and the first trace header {in_trace:,}"
    if not guesses:
        raise InputError(
            f"{path}: no usable number of samples per trace: {said}, and the limit is "
            f"{MAX_SAMPLES:,}. Set input.samples."
        )
    best = max(guesses, key=lambda guess: guess.rank)
    if settings.samples == "auto":
        if not (best.is_confirmed and best.fits):
            for guess in guesses:
                _refuse_varying_length(guess)
        if in_trace not in (0, best.samples) or claimed not in (0, best.samples):
            findings.warnings.append(
                f"{best.samples:,} samples per trace fit the file best, though {said}. "
                "input.samples overrides this."
            )
    if not best.fits:
        _report_cut(best, said, settings, findings)
    elif not best.is_steady and settings.samples == "auto":
        findings.warnings.append(
            "later trace headers hold junk where the sample count should be. Check the picks, "
            "and set input.samples if the traces are out of step."
        )
    findings.reasons.append(
        f"{best.traces:,} traces of {best.samples:,} samples from byte {best.start:,}: "
        + ("later trace headers agree" if best.is_confirmed else "that matches the file's size")
    )
    return best


def varying_length(path: Path, trace: int, count: int, usual: int) -> NoReturn:
    """Refuse a file whose traces differ in length."""
    raise InputError(
        f"{path}: traces of varying length are not supported: trace {trace:,} has {count:,} "
        f"samples, the first has {usual:,}. Pad them to one length or split the file; if only "
        "the headers are wrong, set input.samples."
    )


def _refuse_varying_length(frame: Framing) -> None:
    """From the first header that differs, see whether the headers' own counts lead on."""
    usual, word = frame.counts[0], frame.count_word
    if usual != frame.samples:
        return
    pairs = zip(frame.sampled_traces, frame.counts, strict=True)
    high = next((trace for trace, count in pairs if count != usual), frame.traces)
    low = max((trace for trace in frame.sampled_traces if trace < high), default=0)
    while high - low > 1:
        middle = (low + high) // 2
        if frame.word_at(frame.start + middle * frame.trace_bytes, word) == usual:
            low = middle
        else:
            high = middle
    position = frame.start + high * frame.trace_bytes
    differing = frame.word_at(position, word)
    for _ in range(_MOST_WALKED_TRACES):
        count = frame.word_at(position, word)
        position += frame.header_bytes + count * frame.sample_bytes
        if count <= 0 or position > frame.end:
            return
        if position == frame.end:
            break
    varying_length(frame.peek.path, high, differing, usual)


def _report_cut(frame: Framing, said: str, settings: Input, findings: Findings) -> None:
    path, spare = frame.peek.path, (frame.end - frame.start) % frame.trace_bytes
    if settings.samples != "auto" and not frame.is_steady and not settings.allow_cut:
        raise InputError(
            f"{path}: input.samples is {frame.samples:,}, which does not fit it ({said}). Correct "
            "that, or use a config that is not another file's run record."
        )
    if not frame.traces or not (frame.is_steady or settings.samples != "auto"):
        raise InputError(
            f"{path}: traces of {frame.samples:,} samples do not fit its {frame.peek.size:,} bytes "
            f"({said}). It is cut short or its headers are wrong: copy it again, or set "
            "input.samples and input.sample_format."
        )
    where = (
        f"the file is cut in trace {frame.traces:,}, or has trailing bytes: {spare:,} bytes follow "
        f"the last whole trace, which ends at byte {frame.end - spare:,}"
    )
    if not settings.allow_cut:
        raise InputError(
            f"{path}: {where}. Copy it again, or set input.allow_cut = true to pick the "
            f"{frame.traces:,} whole traces. If the file is whole, check input.samples and "
            "input.sample_format."
        )
    findings.warnings.append(f"{where}. Only the whole traces are read.")
