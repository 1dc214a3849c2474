"""Tells whether the picks of several runs follow the same lobe and phase of the wavelet."""

from collections.abc import Callable, Iterable
from typing import Any

from fbpick.tables.lobe import followed_lobe

_NAMED_FILES = 3


def lobe_of(setting: Callable[[str], Any]) -> str:
    """What a run's picks follow, from its settings by dotted key. Empty if they are unresolved."""
    values = [setting(f"pick.{key}") for key in ("method", "phase", "wavelet", "polarity")]
    if "auto" in values:
        return ""
    lobe = followed_lobe(*values)
    shift_ms = setting("pick.shift_ms")
    return f"{lobe}, shifted by {shift_ms:+g} ms" if shift_ms else lobe


def differing_lobes(lobes: Iterable[tuple[str, str]]) -> list[dict[str, Any]]:
    """Group (file, lobe) pairs by lobe, the commonest first. Empty if all known lobes agree."""
    files: dict[str, list[str]] = {}
    for name, lobe in lobes:
        if lobe:
            files.setdefault(lobe, []).append(name)
    ranked = sorted(files, key=lambda lobe: -len(files[lobe]))
    return [{"lobe": lobe, "files": files[lobe]} for lobe in ranked] if len(ranked) > 1 else []


def differing_lobes_text(groups: list[dict[str, Any]]) -> str:
    """The warning for the groups that `differing_lobes` found, with the remedy."""

    def named(files: list[str]) -> str:
        more = len(files) - _NAMED_FILES
        listed = ", ".join(files[:_NAMED_FILES])
        return f"{listed} and {more:,} more" if more > 0 else listed

    follows = "; ".join(f"in {named(group['files'])}, {group['lobe']}" for group in groups)
    return (
        f"The picks follow different lobes or phases, and may be half a period apart: {follows}. "
        "Unless the source or the wiring changed, choose the right one with fbpick plot, and pick "
        f"the others again like it, as with --like {groups[0]['files'][0]}."
    )
