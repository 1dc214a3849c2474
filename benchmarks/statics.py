"""Refraction statics against known earths, on field lines, and on a large table.

Run `python -m benchmarks.statics`, or name some of its parts: lines, 3d, field and memory.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

import fbpick
from benchmarks import near_surface
from benchmarks.references import EARTHS, SHARED, simulated
from benchmarks.traveltime import pick_blocks
from fbpick.cli.tables import open_table
from fbpick.statics.result import statics_of, summarise
from fbpick.statics.solve import Choices, StationStatics, solve_statics
from fbpick.traveltime.sample import Observations

_ERRORS = "RMS, ms | Mean, ms | Within two uncertainties"
_DATUM_BELOW_M = 40.0  # under a line's lowest station


def pick_columns(picks: Observations) -> dict[str, np.ndarray]:
    """Generated picks as the columns of a pick table."""
    rays = picks.rays
    columns = {"ffid": rays.ffid, "channel": np.arange(len(rays.ffid)) + 1}
    for end, places in (("source", rays.source), ("receiver", rays.receiver)):
        columns |= {f"{end}_{axis}": places[:, index] for index, axis in enumerate("xyz")}
    return columns | {"time_ms": picks.time_ms, "uncertainty_ms": picks.uncertainty_ms}


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _errors(stations: StationStatics, true_ms: np.ndarray) -> str:
    """The truth is for the surface, so a buried shot's uphole time is taken out."""
    error_ms = stations.static_ms - stations.sites.uphole_ms - true_ms
    covered = np.mean(np.abs(error_ms) <= 2 * stations.uncertainty_ms)
    return f"{_rms(error_ms):.2f} | {error_ms.mean():+.2f} | {covered:.0%}"


def _lines(folder: Path) -> Iterator[str]:
    yield f"Earth | Source | Receivers: {_ERRORS} | Sources: {_ERRORS}"
    for source in ("dynamite", "vibroseis"):
        for earth in EARTHS:
            survey = simulated("line2d", f"--earth {earth} --source {source} --seed 31")
            fbpick.run(survey.path, path := folder / f"{earth}-{source}.csv")
            true = np.genfromtxt(survey.folder / "stations.csv", delimiter=",", names=True)
            datum_m = true["z"].min() - _DATUM_BELOW_M
            weathering_m_s = true["weathering_m_s"][0]
            replacement_m_s = np.median(true["refractor_m_s"])
            thickness_m = true["weathering_m"]
            below_m = true["z"] - thickness_m - datum_m
            true_ms = -1e3 * (thickness_m / weathering_m_s + below_m / replacement_m_s)
            given = Choices(datum_m, weathering_m_s, replacement_m_s)
            statics = statics_of([open_table(path, None, ())], given)
            cells = (
                _errors(each, np.interp(each.sites.places[:, 0], true["x"], true_ms))
                for each in (statics.receivers, statics.sources)
            )
            yield " | ".join([earth, source, *cells])


def _three_d(folder: Path) -> Iterator[str]:
    yield f"Wild picks | Receivers: {_ERRORS} | Sources: {_ERRORS} | Receivers' change, ms RMS"
    given = Choices(near_surface.DATUM_M, near_surface.WEATHERING_M_S, near_surface.REPLACEMENT_M_S)
    solved = {
        wild: solve_statics(lambda wild=wild: [near_surface.first_breaks(wild=wild)], given)
        for wild in (0.0, 0.05)
    }
    for wild, statics in solved.items():
        cells = (
            _errors(each, near_surface.true_static_ms(each.sites.places))
            for each in (statics.receivers, statics.sources)
        )
        change_ms = _rms(statics.receivers.static_ms - solved[0].receivers.static_ms)
        yield " | ".join([f"{wild:.0%}", *cells, f"{change_ms:.2f}"])


def _field(folder: Path) -> Iterator[str]:
    yield "Survey | Offsets | Misfit, ms | From a straight line before, ms | After, ms"
    for name in ("east-texas-2d", "eubabrunn"):
        fbpick.run(SHARED / "field" / name / "survey.sgy", path := folder / f"{name}.csv", passes=2)
        tables = [open_table(path, None, ())]
        summary = summarise(statics_of(tables, Choices()), tables)
        near, far = summary["offsets"]["value"]
        scatter = summary["scatter_ms"]
        yield (
            f"{name} | {near:.0f} to {far:.0f} {summary['length_unit']} | {summary['misfit_ms']:.1f} "
            f"| {scatter['before']:.2f} | {scatter['after']:.2f}"
        )


def _memory(folder: Path, picks: int = 50_000_000) -> Iterator[str]:
    """The whole command, in a process of its own, on a Parquet table."""
    yield "Picks | Stations | CPU s | Peak memory, GB"
    path = folder / "large.parquet"
    output = folder / "large.csv"
    tables = (pa.table(pick_columns(block)) for block in pick_blocks(picks))
    with pyarrow.parquet.ParquetWriter(path, (first := next(tables)).schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
    options = ["-o", output, "--weathering-velocity=800", "--set=input.length_unit=m"]
    child = subprocess.Popen([sys.executable, "-m", "fbpick", "statics", path, *options])
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit("fbpick statics failed")
    peak_gb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    stations = len(output.read_text().splitlines()) - 1
    yield f"{picks:,} | {stations:,} | {usage.ru_utime + usage.ru_stime:.0f} | {peak_gb:.2f}"


def _print_table(rows: Iterable[str]) -> None:
    for index, row in enumerate(rows):
        print(
            f"| {row} |" + ("\n" + "|---" * (row.count("|") + 1) + "|") * (index == 0), flush=True
        )
    print()


def main() -> None:
    """Print a Markdown table for each part."""
    parts = {"lines": _lines, "3d": _three_d, "field": _field, "memory": _memory}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[*parts, "all"], default="all")
    chosen = parser.parse_args().parts
    with tempfile.TemporaryDirectory() as folder:
        for name in parts if "all" in chosen else chosen:
            _print_table(parts[name](Path(folder)))


if __name__ == "__main__":
    main()
