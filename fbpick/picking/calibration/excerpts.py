"""Small copies of sampled gathers, on which settings can be tried many times over."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from fbpick.picks import join_columns
from fbpick.traces.batch import Batch, Columns, Samples, piece_traces

_RUN_TRACES = 24
_RUNS = 8
_MOST_BYTES = 48 << 20
_GOLDEN = (5**0.5 - 1) / 2


def excerpts(
    batches: Iterable[Batch], choose_runs: Callable[[Batch], list[tuple[int, int]]] | None = None
) -> list[Batch]:
    """Each single-gather batch cut down and held in memory; joined where they are stored alike."""
    alike: dict[tuple[Any, ...], list[tuple[Columns, np.ndarray]]] = {}
    held_bytes = 0
    for batch in batches:
        runs = (choose_runs or _chosen_runs)(batch)
        words = []
        for start, stop in runs:
            samples = batch.read(start, stop)
            words.append(samples.words.copy())
        traces = np.concatenate([np.arange(start, stop) for start, stop in runs])
        headers = {name: column[traces] for name, column in batch.headers.items()}
        key = (batch.dt_ms, batch.metres_per_unit, words[0].shape[1], *samples.raw[1:])
        alike.setdefault(key, []).append((headers, np.concatenate(words)))
        held_bytes += sum(part.nbytes for part in words)
        if held_bytes > _MOST_BYTES:
            break
    return [_joined(key, parts) for key, parts in alike.items()]


def thinned(batches: list[Batch], most: int) -> list[Batch]:
    """About `most` of the excerpts' traces, in runs of neighbours from all over them."""
    total = sum(map(len, batches))
    if total <= most:
        return batches
    runs = []
    for batch in batches:
        for start, stop in pairwise(batch.bounds.tolist()):
            parts = max((stop - start) // _RUN_TRACES, 1)
            edges = start + np.arange(parts + 1) * (stop - start) // parts
            runs += [(batch, slice(*run)) for run in pairwise(edges.tolist())]
    count = max(len(runs) * most // total, 1)
    # Steps of the golden ratio do not fall in with the gathers, and so sample all offsets.
    chosen = np.unique((np.arange(count) + _GOLDEN * np.arange(count) % 1) * len(runs) // count)
    return excerpts(_run_of(*runs[int(index)]) for index in chosen)


def _run_of(batch: Batch, rows: slice) -> Batch:
    """Some neighbours from one gather, as a gather of their own."""
    return replace(batch.part(rows), bounds=np.array([0, rows.stop - rows.start]))


def gathers_of(batches: list[Batch]) -> list[Batch]:
    """Each gather as a batch of its own."""
    return [
        batch.part(slice(start, stop))
        for batch in batches
        for start, stop in pairwise(batch.bounds.tolist())
    ]


def _joined(key: tuple[Any, ...], parts: list[tuple[Columns, np.ndarray]]) -> Batch:
    dt_ms, metres_per_unit, _, first_word, count, is_ibm, is_swapped = key
    words = np.concatenate([words for _, words in parts])
    words.flags.writeable = False
    return Batch(
        join_columns([headers for headers, _ in parts]),
        np.cumsum([0, *(len(words) for _, words in parts)]),
        dt_ms,
        count,
        lambda start, stop: Samples(words[start:stop], first_word, count, is_ibm, is_swapped),
        metres_per_unit,
    )


def _chosen_runs(batch: Batch) -> list[tuple[int, int]]:
    """Runs of neighbours from all over the gather, one of them at the source."""
    count = len(batch)
    most = min(_RUNS * _RUN_TRACES, piece_traces(batch.samples))
    if count <= most:
        return [(0, count)]
    if np.isnan(batch.offset_m).all():
        return [((count - most) // 2, (count + most) // 2)]
    length = most // _RUNS
    spread = np.linspace(0, count // length - 1, _RUNS).astype(np.int64)
    nearest = min(int(np.nanargmin(batch.offset_m)) // length, count // length - 1)
    spread[np.argmin(np.abs(spread - nearest))] = nearest
    return [(run * length, (run + 1) * length) for run in sorted(set(spread.tolist()))]
