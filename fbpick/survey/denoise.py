"""Writes a survey's signal and noise as copies of it that differ in their samples."""

import struct
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fbpick.config.schema import Config
from fbpick.denoising.groups import Denoising, denoised
from fbpick.errors import ConfigError, InputError
from fbpick.io import atomic
from fbpick.io.container import refuse_rewriting
from fbpick.io.layout import Layout, ordered_type
from fbpick.io.readers import DirectReader
from fbpick.io.samples import to_ibm
from fbpick.survey.output.outputs import copy_bytes, refuse_other_container
from fbpick.survey.survey import open_survey

_FORMAT_CODE_AT = 3224


def denoise_survey(
    path: Path,
    outputs: dict[str, Path],
    config: Config,
    how: Denoising,
    overwrite: bool,
    report: Callable[[int, int], None] | None,
) -> int:
    """Write the `signal` and perhaps the `noise` of `outputs`; return the number of traces.

    IBM samples stay IBM. All others become IEEE floats, since integers cannot hold the result.
    """
    if len({output.resolve() for output in outputs.values()}) < len(outputs):
        raise ConfigError("the signal and the noise need different files.")
    for output in outputs.values():
        atomic.claim(output, overwrite, path)
    survey = open_survey(path, replace(config, input=replace(config.input, stack_repeats=False)))
    source = survey.sources[0]
    layout = survey.sources[0].layout
    if survey.is_folder or layout.container not in ("segy", "su"):
        raise InputError(
            f"{path}: denoise takes one SEG-Y or SU file. Give a folder's files one by one, and "
            f"convert SEG-2 or SEG-D first."
        )
    refuse_rewriting(layout)
    for output in outputs.values():
        refuse_other_container(output, layout)
    survey.log_warnings()
    config = survey.resolve(config)
    reader = DirectReader(layout, source.settings)
    with ExitStack() as held:
        files = {}
        for name, output in outputs.items():
            files[name] = held.enter_context(
                held.enter_context(atomic.atomic_path(output)).open("wb")
            )
            _copy_file_header(layout, files[name])
        done = 0
        record_bytes = layout.header_bytes + 4 * layout.samples
        for batch in survey.batches():
            for rows, traces, signal in denoised(batch, config, how):
                with np.errstate(invalid="ignore"):
                    parts = {
                        "signal": signal,
                        "noise": np.where(np.isfinite(traces), traces - signal, 0),
                    }
                # A regrouped gather's traces go back to their own places, a run at a time.
                places = batch.headers["trace"][rows]
                cuts = np.flatnonzero(np.diff(places) != 1) + 1
                for first, last in pairwise([0, *cuts.tolist(), len(places)]):
                    start = int(places[first])
                    headers = reader.records(start, start + last - first)[:, : layout.header_bytes]
                    for name, file in files.items():
                        file.seek(layout.data_start + start * record_bytes)
                        file.write(
                            np.hstack([headers, _stored(parts[name][first:last], layout)]).data
                        )
                done += len(places)
                if report:
                    report(done, layout.traces)
        for file in files.values():
            file.seek(layout.data_start + layout.traces * record_bytes)
            if not source.settings.allow_cut:
                copy_bytes(path, layout.byte_of(layout.traces), path.stat().st_size, file.write)
            file.flush()  # a full disk must stop both outputs before either appears
    return layout.traces


def _copy_file_header(layout: Layout, file: BinaryIO) -> None:
    copy_bytes(layout.path, 0, layout.data_start, file.write)
    if layout.container == "segy":
        file.seek(layout.label_bytes + _FORMAT_CODE_AT)
        code = 1 if layout.sample_format == "ibm32" else 5
        file.write(struct.pack(">H" if layout.byte_order == "big" else "<H", code))
        file.seek(layout.data_start)


def _stored(samples: np.ndarray, layout: Layout) -> np.ndarray:
    if layout.sample_format == "ibm32":
        return (
            to_ibm(np.nan_to_num(samples))
            .astype(ordered_type("uint32", layout.byte_order))
            .view(np.uint8)
        )
    return samples.astype(ordered_type("float32", layout.byte_order)).view(np.uint8)
