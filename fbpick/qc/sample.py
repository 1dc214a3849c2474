"""Draws a random sample of the low-SNR picks for a person to pick again (Wong, 2014)."""

import csv
import math
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fbpick.tables.columns import inert_text
from fbpick.tables.pick_table import PickTable

# The column that tells a sample from other reference tables.
SAMPLE_MARK = "sampled_below_db"
_KEPT = ("trace", "ffid", "channel", "file", "offset", "snr_db")


def is_low(below_db: float) -> str:
    """The sampled population as an SQL condition."""
    return f"snr_db < {float(below_db)} AND time_ms IS NOT NULL"


def sample_size(population: float, confidence: float, margin: float) -> int:
    """Enough to know any share to within the margin, corrected for a finite population."""
    unbounded = (NormalDist().inv_cdf((1 + confidence) / 2) / (2 * margin)) ** 2
    return math.ceil(unbounded / (1 + (unbounded - 1) / population) - 1e-9) if population else 0


def draw_sample(
    table: PickTable, below_db: float, confidence: float, margin: float, seed: int
) -> tuple[Any, int]:
    """The sampled rows in file order, and the size of the population.

    Each row draws a lot, and the lowest lots win, which takes one pass and little memory.
    """
    table.require(["snr_db"], "sampling")
    random = np.random.default_rng(seed)
    most = sample_size(math.inf, confidence, margin)
    kept: list[Any] = []
    population = 0
    for block in table.blocks([*(name for name in _KEPT if name in table.names), "time_ms"]):
        low = block.filter(
            pc.and_(pc.less(block["snr_db"], below_db), pc.is_valid(block["time_ms"]))
        )
        low = low.append_column("order", pa.array(population + np.arange(len(low))))
        population += len(low)
        rivals = pa.concat_tables(
            [*kept, low.append_column("lot", pa.array(random.random(len(low))))]
        )
        kept = [rivals.take(np.argsort(rivals["lot"].to_numpy())[:most])]
    chosen = kept[0].slice(0, sample_size(population, confidence, margin)).sort_by("order")
    return chosen.drop_columns(["order", "lot"]), population


def write_sample(rows: Any, below_db: float, path: Path) -> None:
    """Write the table to fill in: `time_ms` is empty, and fbpick's time is `auto_ms`."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*rows.column_names[:-1], SAMPLE_MARK, "auto_ms", "time_ms"])
        for row in rows.to_pylist():
            auto_ms = row.pop("time_ms")
            if row.get("file"):
                row["file"] = inert_text(row["file"])
            writer.writerow([*row.values(), f"{below_db:g}", auto_ms, ""])
