"""Chooses among the ways in which a file may divide into traces, and reports what does not fit."""

from dataclasses import replace

from fbpick.config.schema import Input
from fbpick.errors import InputError
from fbpick.gather import MAX_SAMPLES
from fbpick.io.layout import Findings
from fbpick.io.segy.framing import Framing
from fbpick.io.segy.lengths import is_empty_trace, walk_lengths


def choose_framing(frames: list[Framing], settings: Input, findings: Findings) -> Framing:
    """The best supported division into traces. `frames` carry the binary header's count."""
    path = frames[0].peek.path
    claimed = frames[0].samples
    if frames[0].end <= frames[0].start:
        raise InputError(f"{path}: it has a file header but no traces. Export or copy it again.")
    guesses = [guess for frame in frames for guess in frame.candidates(settings)]
    if not guesses:
        said = _claims(claimed, frames[0].word_at(frames[0].start, settings.words()["samples"]))
        raise InputError(
            f"{path}: no usable number of samples per trace: {said}, and the limit is "
            f"{MAX_SAMPLES:,}. Set input.samples."
        )
    best = max(guesses, key=lambda guess: guess.rank)
    if not (best.fits and (best.is_confirmed or best.is_echoed)):
        best = _with_own_lengths(frames, best, settings) or best
    in_trace = best.word_at(best.start, settings.words()["samples"])
    said = _claims(claimed, in_trace)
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


def _claims(in_binary: int, in_trace: int) -> str:
    return f"the binary header says {in_binary:,} and the first trace header {in_trace:,}"


def _with_own_lengths(frames: list[Framing], best: Framing, settings: Input) -> Framing | None:
    """The division by each trace's own count, where those differ and lead to the file's end."""
    words = settings.words()
    cut = None
    for frame in frames:
        first = frame.word_at(frame.start, words["samples"])
        frame = replace(frame, count_word=words["samples"])
        if not first and is_empty_trace(frame, frame.start, frame.samples, words["interval"]):
            first = frame.samples
        if not 0 < first <= MAX_SAMPLES:
            continue
        frame = replace(frame, samples=first)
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
    path = frame.peek.path
    spare = frame.spare_bytes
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
