"""Large files for the benchmarks. A survey repeats a few shots under new FFIDs."""

from pathlib import Path

import numpy as np

from fbpick import synthetic
from fbpick.batch import decoded
from fbpick.config.schema import Config
from fbpick.io.seismic.layout import word_column
from fbpick.io.seismic.readers import DirectReader
from fbpick.io.seismic.samples import stored_samples
from fbpick.io.seismic.source import open_source
from fbpick.io.tables.columns import TABLE_COLUMNS, csv_header, csv_rows
from fbpick.segy_fields import TRACE_WORDS

DESIGN = synthetic.Design(
    shots=3, lines=8, stations=150, station_m=30, line_m=200, samples=1500, noise=0.002
)


def make_survey(path: str, traces: int) -> None:
    """Write an IBM survey of 1,200-trace shots."""
    small = Path(path).with_suffix(".shots")
    synthetic.write_segy(small, (gather for gather, _ in synthetic.shots(DESIGN)))
    make_variant(str(small), path, "same", traces)
    small.unlink()


def make_variant(survey: str, path: str, kind: str, traces: int) -> None:
    """Write the first shots of a big-endian survey over and over: the `same`, or otherwise.

    `ieee` has them as IEEE floats. `small` cuts each into gathers of 24 traces. `large` makes
    gathers of about 50,000 from copies of one shot, as if it had that many more receiver lines.
    """
    source = open_source(Path(survey), Config().input)
    layout, reader, size = (
        source.layout,
        DirectReader(source.layout, source.settings),
        len(source.gather_at(0)),
    )
    shots = [
        reader.records(start, start + size).copy()
        for start in range(0, min(6 * size, layout.traces - size + 1), size)
    ]
    with Path(survey).open("rb") as file:
        head = bytearray(file.read(layout.data_start))
    if kind == "ieee":
        head[3225] = 5
        for records in shots:
            records[:, 240:] = decoded(stored_samples(records, layout)).astype(">f4").view(np.uint8)
    gather_traces = {"small": 24, "large": round(50_000 / size) * size}.get(kind, size)
    with Path(path).open("wb") as file:
        file.write(head)
        for start in range(0, max(traces // size, 1) * size, size):
            records = shots[start // max(gather_traces, size) % len(shots)]
            word_column(records, TRACE_WORDS["ffid"], "big")[:] = (
                start + np.arange(size)
            ) // gather_traces + 1
            file.write(records)


def make_table(path: str, rows: int) -> None:
    """Write the picks of a rolling 3D spread of 2,000 channels as CSV."""
    random, channel = np.random.default_rng(0), np.arange(2000)
    with Path(path).open("wb") as file:
        file.write(csv_header(TABLE_COLUMNS))
        for shot in range(rows // 2000):
            source_x, source_y = 30.0 * (shot % 400 + 100), 200.0 * (shot // 400 + 5)
            x, y = source_x + 30 * (channel % 200 - 100), source_y + 200 * (channel // 200 - 5)
            offset = np.hypot(x - source_x, y - source_y)
            time_ms = (
                np.minimum(offset / 1.8, 80 + offset / 3.5)
                + 8 * np.sin(x / 700)
                + random.normal(0, 1, 2000)
            )
            snr_db, flat = random.normal(50 - offset / 100, 10), np.zeros(2000)
            is_low = snr_db < 10
            values = [
                2000 * shot + channel,
                flat + shot,
                channel + 1,
                flat + source_x,
                flat + source_y,
            ]
            values += [flat, x, y, flat, offset, time_ms, snr_db, flat + 1, 1 + is_low, 1 * is_low]
            file.write(csv_rows(dict(zip(TABLE_COLUMNS, values, strict=True))))
