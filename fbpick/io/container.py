"""Decides what kind of file a path holds, and has it probed as that kind."""

import stat
from dataclasses import replace
from pathlib import Path

import numpy as np

from fbpick.config.schema import Input
from fbpick.errors import InputError, OutputError, unreadable
from fbpick.io.foreign import NotThisContainerError, refuse_foreign, refuse_joined, refuse_passcal
from fbpick.io.layout import Findings, Layout
from fbpick.io.peek import Peek, opened, unpacked_name
from fbpick.io.seg2.directory import is_seg2
from fbpick.io.seg2.probe import probe_seg2
from fbpick.io.segd.probe import SEGD_SUFFIXES, is_multiplexed, is_segd, probe_segd
from fbpick.io.segy.probe import probe_segy, probe_su
from fbpick.io.segy.sweep import is_correlated
from fbpick.traces.batch import Columns


def probe_file(path: Path, settings: Input, findings: Findings) -> Layout:
    """Find where a seismic file's traces are, and how their samples are stored.

    `settings` override any guess. The reasons for the guesses, and any doubts, are added to
    `findings`. A file that is damaged or ambiguous raises `InputError`.
    """
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path}: not a regular file. Give the path of a file on disk.")
    except OSError as error:
        raise unreadable(path, error) from None
    with opened(path) as peek:
        if not peek.size:
            raise InputError(f"{path}: the file is empty. Copy or export it again.")
        layout = _probe_container(peek, settings, findings)
        if peek.gzip:
            findings.reasons.append(f"gzip: {peek.size:,} bytes, unpacked as they are read")
        if layout.container in ("segy", "su") and is_correlated(peek, layout, findings):
            layout = replace(layout, is_correlated=True)
        return replace(layout, is_gzipped=True) if peek.gzip else layout


def _probe_container(peek: Peek, settings: Input, findings: Findings) -> Layout:
    errors = []
    is_named_su = unpacked_name(peek.path).suffix.lower() == ".su" or settings.container == "su"
    for container in _containers_to_try(peek, settings, is_named_su):
        found = Findings()
        try:
            if container == "seg2":
                layout: Layout = probe_seg2(peek, settings, found)
            elif container == "segd":
                layout = probe_segd(peek, settings, found)
            elif container == "su":
                layout = probe_su(peek, settings, found, is_named_su)
            else:
                layout = probe_segy(peek, settings, found)
        except InputError as error:
            errors.append(error)
        else:
            vars(findings).update(vars(found))
            return layout
    refuse_foreign(peek)
    raise min(errors, key=lambda error: isinstance(error, NotThisContainerError))


def _containers_to_try(peek: Peek, settings: Input, is_named_su: bool) -> list[str]:
    """The likeliest first. SU has no mark of its own, so it comes last unless it is named so."""
    if settings.container in ("seg2", "segd"):
        return [settings.container]
    if settings.container == "auto" and is_seg2(peek):
        return ["seg2"]
    if settings.container == "auto" and not is_named_su and is_segd(peek):
        return ["segd", "segy", "su"]
    if not is_named_su:
        refuse_passcal(peek)
    if settings.container != "auto":
        return [settings.container]
    containers = ["su", "segy"] if is_named_su else ["segy", "su"]
    # A SEG-D file whose first record is damaged is known only by its name.
    if unpacked_name(peek.path).suffix.lower() in SEGD_SUFFIXES or is_multiplexed(peek):
        containers.append("segd")
    return containers


def check_time_axis(layout: Layout, words: Columns, start: int, settings: Input) -> None:
    """The probe sees a sample of headers; this sees the rest as they stream past."""
    for name, usual in (("samples", layout.samples_word), ("interval", layout.interval_word)):
        if not usual:
            continue
        # A two-byte word holds a long count wrapped round, and a fractional interval rounded.
        is_odd = (words[name] != usual) & (words[name] != 0) & (words[name] != usual % 65_536)
        is_odd &= (words[name] != np.floor(usual)) & (words[name] != np.ceil(usual))
        if name == "interval":  # an auxiliary trace may have its own
            is_odd &= np.isin(words["kind"], settings.trace_kinds)
        if not is_odd.any():
            continue
        trace = start + int(np.argmax(is_odd))
        value = words[name][np.argmax(is_odd)]
        with opened(layout.path) as peek:
            refuse_joined(peek, layout.byte_of(trace), trace, layout.byte_order)
        if name == "samples":
            raise InputError(
                f"{layout.path}: trace {trace:,} claims {value:,} samples, though the file's size "
                f"and the other headers give {usual:,}. Split the file there; if only the headers "
                "are wrong, set input.samples."
            )
        raise InputError(
            f"{layout.path}: the sample interval changes from {usual:g} to {value:g} us at "
            f"trace {trace:,}. Split the file there; if only the headers are wrong, set "
            "input.dt_ms."
        )


def refuse_rewriting(layout: Layout) -> None:
    """Refuse to copy or change a file whose traces are not equal rows of bytes on disk."""
    if layout.container == "segd":
        raise OutputError(
            f"{layout.path}: it is SEG-D, whose headers have no free bytes for picks or statics, "
            "and fbpick neither changes nor copies it. Write a table, as with -o picks.csv; "
            "`fbpick apply` puts that into SEG-Y once the records are converted."
        )
    if layout.is_gzipped:
        cause = "it is gzipped"
        remedy = "Unpack it with gunzip first"
    elif layout.runs:
        cause = "its traces differ in length"
        remedy = "Pad them to one length first"
    else:
        return
    raise OutputError(
        f"{layout.path}: {cause}, so fbpick can neither change it nor write a copy of it. "
        f"{remedy}. Picks can go to a table as it is, with -o picks.csv."
    )
