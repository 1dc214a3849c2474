"""Decides what kind of file a path holds, and has it probed as that kind."""

import stat
from dataclasses import replace
from pathlib import Path

import numpy as np

from fbpick.batch import Columns
from fbpick.config.schema import Input
from fbpick.errors import InputError, unreadable
from fbpick.io.seismic import seg2
from fbpick.io.seismic.framing import Peek, varying_length
from fbpick.io.seismic.layout import Findings, Layout
from fbpick.io.seismic.probe import NotThisContainerError, probe_segy, probe_su
from fbpick.io.seismic.sweep import is_correlated


def probe_file(path: Path, settings: Input, findings: Findings) -> Layout:
    """The layout of a seismic file of any kind."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path}: not a regular file. Give the path of a SEG-Y file on disk.")
        with path.open("rb", buffering=0) as file:
            peek = Peek(path, file)
            if not peek.size:
                raise InputError(f"{path}: the file is empty. Copy or export it again.")
            layout = _probe_container(peek, settings, findings)
            return replace(layout, is_correlated=is_correlated(peek, layout, findings))
    except OSError as error:
        raise unreadable(path, error) from None


def _is_seg2(peek: Peek) -> bool:
    """By its mark, and a revision that tells it from an SU trace number with the same bytes."""
    return peek.read(0, 2) in seg2.MARKS and peek.read(2, 2) in (b"\1\0", b"\0\1")


def _probe_container(peek: Peek, settings: Input, findings: Findings) -> Layout:
    """SU has no mark of its own, so it is tried first when named so, and otherwise last."""
    if settings.container == "seg2" or (settings.container == "auto" and _is_seg2(peek)):
        return seg2.probe_seg2(peek, settings, findings)
    named_su = peek.path.suffix.lower() == ".su" or settings.container == "su"
    containers = ["su", "segy"] if named_su else ["segy", "su"]
    errors = []
    for container in containers if settings.container == "auto" else [settings.container]:
        found = Findings()
        try:
            if container == "su":
                layout = probe_su(peek, settings, found, named_su)
            else:
                layout = probe_segy(peek, settings, found)
        except InputError as error:
            errors.append(error)
        else:
            findings.reasons += found.reasons
            findings.warnings += found.warnings
            return layout
    raise min(errors, key=lambda error: isinstance(error, NotThisContainerError))


def check_time_axis(layout: Layout, words: Columns, start: int) -> None:
    """The probe sees a sample of headers; this sees the rest as they stream past."""
    for name, usual in (("samples", layout.samples_word), ("interval", layout.interval_word)):
        odd = np.flatnonzero((words[name] != usual) & (words[name] != 0))
        if not usual or not len(odd):
            continue
        trace, value = start + int(odd[0]), int(words[name][odd[0]])
        if name == "samples":
            varying_length(layout.path, trace, value, usual)
        raise InputError(
            f"{layout.path}: the sample interval changes from {usual} to {value} us at trace "
            f"{trace:,}. Split the file there; if only the headers are wrong, set input.dt_ms."
        )
