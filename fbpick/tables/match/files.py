"""Which file a cell of the `file` column names."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fbpick.io.digest import sample_digest
from fbpick.io.layout import Layout
from fbpick.io.source import Source


class FileNames:
    """Finds files by the names that people and their programs write for them."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._paths = paths
        self._by_spelling: list[dict[str, list[int]]] = [{}, {}, {}]
        exact, folded, stems = self._by_spelling
        for index, path in enumerate(paths):
            name = path.rpartition("/")[2]
            exact.setdefault(name, []).append(index)
            folded.setdefault(_folded(name), []).append(index)
            stems.setdefault(_folded(Path(name).stem), []).append(index)

    def find(self, cell: str) -> list[int]:
        """The places of the paths that a cell may mean.

        Its folders, letter case, outer spaces and extension count only to tell files apart.
        """
        exact, folded, stems = self._by_spelling
        name = last_part(cell)
        found = (
            exact.get(cell.rpartition("/")[2])
            or exact.get(name)
            or folded.get(_folded(name))
            or stems.get(_folded(name), [])
        )
        if len(found) < 2:
            return found
        shared = {index: _shared_parts(cell, self._paths[index]) for index in found}
        return [index for index in found if shared[index] == max(shared.values())]


def path_text(source: Source) -> str:
    """A file's whole path, with ? for bytes that are not UTF-8."""
    return source.layout.path.absolute().as_posix().encode(errors="replace").decode()


def last_part(cell: str) -> str:
    """A file's name without its folders, as any system writes them."""
    return re.split(r"[/\\]", cell)[-1]


def has_same_samples(layout: Layout, other: Path) -> bool:
    """Whether two files differ at most in their headers, by a sample of their traces."""
    headers = np.arange(layout.header_bytes)
    return sample_digest(layout, headers) == sample_digest(replace(layout, path=other), headers)


def first_at_hand(paths: Iterable[Path]) -> Path | None:
    """The first of some files whose samples can be compared."""
    for path in paths:
        # Unlike `Path.is_file`, this takes a name that is too long for no file.
        if path.suffix.lower() != ".gz" and os.path.isfile(path):  # noqa: PTH113
            return path
    return None


def _folded(name: str) -> str:
    return name.strip().casefold()


def _shared_parts(cell: str, path: str) -> int:
    """How many parts two paths have in common at their ends."""
    count = 0
    for one, other in zip(re.split(r"[/\\]", cell)[::-1], path.split("/")[::-1], strict=False):
        if one.casefold() != other.casefold():
            break
        count += 1
    return count
