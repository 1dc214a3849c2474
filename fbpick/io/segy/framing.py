"""Finds how long a file's traces are, by testing each header's claim against the whole file."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fbpick.config.schema import Input
from fbpick.errors import InputError
from fbpick.gather import MAX_SAMPLES
from fbpick.io.layout import Findings, ordered_type
from fbpick.io.peek import Peek
from fbpick.io.segy.lengths import Walk, walk_lengths
from fbpick.traces.segy_fields import TRACE_WORDS, Word

_SAMPLED_HEADERS = 12
# A two-byte count wraps round at this many samples.
_WRAP = 1 << 16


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
    walk: Walk | None = None  # only where lengths differ; `samples` is then the longest

    @property
    def trace_bytes(self) -> int:
        """The size of one trace with its headers."""
        return self.header_bytes + self.samples * self.sample_bytes

    @property
    def traces(self) -> int:
        """How many whole traces there are."""
        if self.walk:
            return self.walk.traces
        return max(self.end - self.start, 0) // self.trace_bytes

    @property
    def spare_bytes(self) -> int:
        """How many bytes follow the last whole trace."""
        if self.walk:
            return self.end - self.walk.end
        return (self.end - self.start) % self.trace_bytes

    @property
    def fits(self) -> bool:
        """Whether the traces fill the file exactly."""
        return self.traces > 0 and self.spare_bytes == 0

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
        if self.walk:
            runs = self.walk.runs[:: -(-len(self.walk.runs) // _SAMPLED_HEADERS)]
            return [self.word_at(run.byte, word) for run in runs]
        return [self.word_at(self.start + i * self.trace_bytes, word) for i in self.sampled_traces]

    @cached_property
    def counts(self) -> list[int]:
        """The sample counts in the sampled trace headers."""
        return self.sampled_word(self.count_word)

    @property
    def is_steady(self) -> bool:
        """Whether those agree with each other. A blank header, as on a dead trace, may pass."""
        return bool(self.walk) or set(self.counts) <= {self.counts[0], 0}

    @property
    def is_echoed(self) -> bool:
        """Whether several headers all give one count, be it right or stale."""
        return len(self.counts) > 1 and self.counts[0] != 0 and len(set(self.counts)) == 1

    @property
    def is_confirmed(self) -> bool:
        """Whether later headers are where this guess puts them, and give its sample count."""
        agreeing = self.counts.count(
            self.samples % _WRAP if self.count_word.size == 2 else self.samples
        )
        return self.is_steady and agreeing >= max(2, len(self.counts) / 2)

    @property
    def rank(self) -> tuple[int, ...]:
        """Orders guesses from the least to the best supported."""
        has_echo = self.counts[0] != 0 and self.counts[1:2] == self.counts[:1]
        # A guess that steps over every other header fits too, so the one with more traces wins.
        proven = self.traces if self.fits and self.is_echoed else 0
        is_whole = self.fits and self.is_steady
        return proven, self.is_confirmed, is_whole, has_echo, self.fits, self.traces > 0

    def candidates(self, settings: Input) -> list["Framing"]:
        """This start with each claimed sample count, the best supported first."""
        word = settings.words()["samples"]
        claims = [self.samples, self.word_at(self.start, word)]
        claims += [
            count
            for count in range(claims[1] % _WRAP + _WRAP, MAX_SAMPLES + 1, _WRAP)
            if self._has_wrapped(count, claims[1], word)
        ]
        if settings.samples != "auto":
            claims = [settings.samples]
        guesses = [
            replace(self, samples=count, count_word=word)
            for count in dict.fromkeys(claims)
            if 0 < count <= MAX_SAMPLES
        ]
        return sorted(guesses, key=lambda guess: guess.rank, reverse=True)

    def _has_wrapped(self, samples: int, stated: int, word: Word) -> bool:
        """Whether the first trace may be this long, though its header holds only `stated`."""
        after = self.start + self.header_bytes + samples * self.sample_bytes
        return stated != 0 and (after == self.end or self.word_at(after, word) == stated)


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
    if not (best.fits and (best.is_confirmed or best.is_echoed)):
        best = _with_own_lengths(frames, best, settings) or best
    if best.walk:
        shortest = min(run.samples for run in best.walk.runs)
        findings.warnings.append(
            f"traces differ in length, from {shortest:,} to {best.samples:,} samples; the first "
            f"change is at trace {best.walk.runs[1].trace:,}. Shorter ones are padded with zeros."
        )
    elif settings.samples == "auto" and {in_trace, claimed} - {0, best.samples}:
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
        + (
            "later trace headers agree"
            if best.is_confirmed or best.walk
            else "that matches the file's size"
        )
    )
    return best


def _with_own_lengths(frames: list[Framing], best: Framing, settings: Input) -> Framing | None:
    """The division by each trace's own count, where those differ and lead to the file's end."""
    words, cut = settings.words(), None
    for frame in frames:
        first = frame.word_at(frame.start, words["samples"])
        if not 0 < first <= MAX_SAMPLES:
            continue
        frame = replace(frame, samples=first, count_word=words["samples"])
        walk = walk_lengths(frame, words["interval"])
        if not walk or len(walk.runs) < 2:
            continue
        frame = replace(frame, samples=max(run.samples for run in walk.runs), walk=walk)
        if settings.samples not in ("auto", frame.samples):
            continue
        if frame.fits:
            return frame
        # Without an exact end, only lengths that repeat show that real headers were followed.
        if walk.traces >= 2 * len(walk.runs) and not (best.fits and best.is_steady):
            cut = cut or frame
    return cut


def _report_cut(frame: Framing, said: str, settings: Input, findings: Findings) -> None:
    path, spare = frame.peek.path, frame.spare_bytes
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
