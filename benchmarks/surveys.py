"""Large files for the benchmarks. A survey repeats a few shots under new FFIDs."""

import csv
from pathlib import Path

import numpy as np

import fbpick
from fbpick.config.schema import Config
from fbpick.examples import synthetic
from fbpick.io.layout import Layout, word_column
from fbpick.io.readers import DirectReader
from fbpick.io.samples import stored_samples
from fbpick.io.source import open_source
from fbpick.tables.columns import TABLE_COLUMNS, csv_header, csv_rows
from fbpick.traces.batch import decoded
from fbpick.traces.segy_fields import TRACE_WORDS

NOISE_SHARE = 0.1
GUIDE_PICKS = 60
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
    `noisy` adds noise at a tenth of the median peak of a shot's traces, which buries far arrivals.
    """
    source = open_source(Path(survey), Config().input)
    layout = source.layout
    reader = DirectReader(source.layout, source.settings)
    size = len(source.gather_at(0))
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
    if kind == "noisy":
        shots = [_with_noise(records, layout, seed) for seed, records in enumerate(shots)]
    gather_traces = {"small": 24, "large": round(50_000 / size) * size}.get(kind, size)
    with Path(path).open("wb") as file:
        file.write(head)
        for start in range(0, max(traces // size, 1) * size, size):
            records = shots[start // max(gather_traces, size) % len(shots)]
            word_column(records, TRACE_WORDS["ffid"], "big")[:] = (
                start + np.arange(size)
            ) // gather_traces + 1
            file.write(records)


def _with_noise(records: np.ndarray, layout: Layout, seed: int) -> np.ndarray:
    """The records with white noise on their live traces, in the file's own sample format."""
    traces = decoded(stored_samples(records, layout))
    peaks = np.abs(traces).max(axis=1, keepdims=True)
    level = NOISE_SHARE * np.nanmedian(peaks) * (peaks > 0)
    traces = traces + level * np.random.default_rng(seed).standard_normal(traces.shape)
    if not layout.sample_format.startswith("ibm"):
        return np.hstack([records[:, :240], traces.astype(">f4").view(np.uint8)])
    # An IBM float is a sign, a power of 16 in excess 64, and a 24-bit fraction.
    power = -(-np.frexp(traces)[1] // 4)
    fraction = np.ldexp(np.abs(traces), 24 - 4 * power).astype(np.int64)
    words = np.where(fraction > 0, (traces < 0) * 2**31 + (power + 64) * 2**24 + fraction, 0)
    return np.hstack([records[:, :240], words.astype(">u4").view(np.uint8)])


def make_guide(survey: str, path: str) -> None:
    """Write a guide table from a few of the good picks of the survey's first three shots."""
    shots = Path(path).with_suffix(".shots.sgy")
    picks = Path(path).with_suffix(".all.csv")
    size = len(open_source(Path(survey), Config().input).gather_at(0))
    make_variant(survey, str(shots), "same", 3 * size)
    fbpick.run(shots, picks, overwrite=True)
    with picks.open() as file:
        good = [row for row in csv.DictReader(file) if row["status"] == "good"]
    rows = ("{trace},{time_ms}\n".format(**row) for row in good[:: len(good) // GUIDE_PICKS + 1])
    Path(path).write_text("trace,time_ms\n" + "".join(rows))


def make_table(path: str, rows: int) -> None:
    """Write the picks of a rolling 3D spread of 2,000 channels as CSV."""
    random = np.random.default_rng(0)
    channel = np.arange(2000)
    with Path(path).open("wb") as file:
        file.write(csv_header(TABLE_COLUMNS))
        for shot in range(rows // 2000):
            source_x = 30.0 * (shot % 400 + 100)
            source_y = 200.0 * (shot // 400 + 5)
            x = source_x + 30 * (channel % 200 - 100)
            y = source_y + 200 * (channel // 200 - 5)
            offset = np.hypot(x - source_x, y - source_y)
            time_ms = (
                np.minimum(offset / 1.8, 80 + offset / 3.5)
                + 8 * np.sin(x / 700)
                + random.normal(0, 1, 2000)
            )
            snr_db = random.normal(50 - offset / 100, 10)
            flat = np.zeros(2000)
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
