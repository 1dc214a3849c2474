"""Refraction statics against known earths, on field lines, and on a large table.

Run `python -m benchmarks.statics`, or name some of its parts: lines, generated, field and memory.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

import fbpick
from benchmarks.near_surface import DATUM_M, THREE_LAYERS, TWO_LAYERS, Ground, shoot
from benchmarks.references import EARTHS, SHARED, simulated
from benchmarks.traveltime import pick_blocks
from fbpick.errors import InputError
from fbpick.statics.result import statics_of, summarise
from fbpick.statics.solve import Choices, Statics, solve_statics
from fbpick.tables.opening import open_table
from fbpick.traveltime.sample import Observations

_LATE_MS = 10.0
_LATE_EVERY = 100  # shots, in the large table
_DATUM_BELOW_M = 40.0  # under a line's lowest station


def pick_columns(picks: Observations) -> dict[str, np.ndarray]:
    """Generated picks as the columns of a pick table."""
    rays = picks.rays
    columns = {"ffid": rays.ffid, "channel": np.arange(len(rays.ffid)) + 1}
    for end, places in (("source", rays.source), ("receiver", rays.receiver)):
        columns |= {f"{end}_{axis}": places[:, index] for index, axis in enumerate("xyz")}
    if rays.depth_m.any():
        columns |= {"source_depth": rays.depth_m, "uphole_ms": rays.uphole_ms}
    return columns | {"time_ms": picks.time_ms, "uncertainty_ms": picks.uncertainty_ms}


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _uncertainties_ms(statics: Statics) -> np.ndarray:
    return np.append(statics.sources.uncertainty_ms, statics.receivers.uncertainty_ms)


def _line_errors_ms(statics: Statics, true: np.ndarray) -> np.ndarray:
    """Of each source and then each receiver, against a simulated line's `stations.csv`."""
    both = (statics.sources, statics.receivers)
    x = np.concatenate([each.sites.places[:, 0] for each in both])
    depth_m = np.concatenate([each.sites.depth_m for each in both])
    base_m = np.maximum(np.interp(x, true["x"], true["weathering_m"]), depth_m)
    below_m = np.interp(x, true["x"], true["z"]) - base_m - statics.choices.datum_m
    true_s = (base_m - depth_m) / true["weathering_m_s"][0] + below_m / np.median(
        true["refractor_m_s"]
    )
    return np.concatenate([each.static_ms for each in both]) + 1e3 * true_s


def _lines(folder: Path) -> Iterator[str]:
    """Sources and receivers together. The truth keeps the true velocities where none are given."""
    errors = "RMS, ms | Within two uncertainties"
    yield f"Earth | Source | True velocities given: {errors} | None given: {errors}"
    pooled: tuple[list, list] = ([], [])
    for source in ("dynamite", "vibroseis"):
        for earth in EARTHS:
            survey = simulated("line2d", f"--earth {earth} --source {source} --seed 31")
            fbpick.run(survey.path, path := folder / f"{earth}-{source}.csv")
            true = np.genfromtxt(survey.folder / "stations.csv", delimiter=",", names=True)
            datum_m = true["z"].min() - _DATUM_BELOW_M
            known = Choices(datum_m, true["weathering_m_s"][0], np.median(true["refractor_m_s"]))
            cells = [earth, source]
            for given, results in zip((known, Choices(datum_m)), pooled, strict=True):
                try:
                    statics = statics_of([open_table(path)], given)
                except InputError:
                    cells.append("refused | ")
                    continue
                results.append([_line_errors_ms(statics, true), _uncertainties_ms(statics)])
                cells.append(_score(*results[-1]))
            yield " | ".join(cells)
    yield " | ".join(["all", "", *(_score(*np.hstack(results)) for results in pooled)])


def _score(error_ms: np.ndarray, uncertainty_ms: np.ndarray) -> str:
    return f"{_rms(error_ms):.2f} | {np.mean(np.abs(error_ms) <= 2 * uncertainty_ms):.0%}"


def solved_on(
    ground: Ground, picks: Observations, knows_weathering: bool = True
) -> tuple[Statics, np.ndarray]:
    """Statics that replace all of a ground's layers, and the error of each source and receiver."""
    replacement_m_s = ground.velocity_m_s[-1]
    weathering_m_s = ground.velocity_m_s[0] if knows_weathering else None
    given = Choices(DATUM_M, weathering_m_s, replacement_m_s)
    statics = solve_statics(lambda: [picks], given, layers=len(ground.thickness_m))
    errors_ms = [
        stations.static_ms - ground.static_ms(sites.places, sites.depth_m, replacement_m_s)
        for stations, sites in (
            (statics.sources, statics.evidence.sources),
            (statics.receivers, statics.evidence.receivers),
        )
    ]
    return statics, np.concatenate(errors_ms)


def _generated(folder: Path) -> Iterator[str]:
    yield "Ground | RMS, ms | Shots called mistimed"
    holes = {"depths_m": (0, 5, 10, 15, 20, 25, 30)}
    in_3d = {"lines": 6, "stations": 60, "station_m": 25.0}
    for name, ground, design in (
        ("Holes of 0 to 30 m under 10 m of weathering", Ground(), holes),
        ("The same with no uphole times", Ground(), holes | {"has_upholes": False}),
        (
            "A weathering velocity that varies by 25%, not given",
            replace(Ground(), weathering_swing=0.25),
            holes,
        ),
        ("Two layers, 2D", TWO_LAYERS, {"reach_m": 700.0}),
        ("Two layers, 3D", TWO_LAYERS, in_3d | {"reach_m": 700.0}),
        ("Three layers, 2D", THREE_LAYERS, {"reach_m": 1200.0, "stations": 240}),
        ("A line of 6,000 stations", Ground(), {"stations": 6000}),
    ):
        picks = shoot(ground, noise_ms=1.0, **design)
        statics, error_ms = solved_on(ground, picks, not ground.weathering_swing)
        yield f"{name} | {_rms(error_ms):.2f} | {statics.fit.is_mistimed.sum()}"


def _field(folder: Path) -> Iterator[str]:
    yield "Survey | Offsets | Misfit, ms | Uphole misfit, ms | Lag, ms | Skid | Shots called mistimed"
    for name in ("east-texas-2d", "eubabrunn"):
        fbpick.run(SHARED / "field" / name / "survey.sgy", path := folder / f"{name}.csv", passes=2)
        tables = [open_table(path)]
        summary = summarise(statics_of(tables, Choices()), tables)
        near, far = summary["offsets"]["value"]
        unit = summary["length_unit"]
        yield (
            f"{name} | {near:.0f} to {far:.0f} {unit} | {summary['misfit_ms']:.1f} "
            f"| {summary['uphole_misfit_ms']} | {summary['lag_ms']:.0f} | {summary['skid']:.0f} {unit} "
            f"| {len(summary['mistimed_shots'])}"
        )


def _late_table(picks: Observations) -> pa.Table:
    picks.time_ms[picks.rays.ffid % _LATE_EVERY == 0] += _LATE_MS
    return pa.table(pick_columns(picks))


def _memory(folder: Path, picks: int = 50_000_000) -> Iterator[str]:
    """The whole command, in a process of its own, on a Parquet table."""
    yield "Picks | Stations | CPU s | Peak memory, GB | Converged | Sound shots named | Late shots found"
    path = folder / "large.parquet"
    tables = map(_late_table, pick_blocks(picks))
    with pyarrow.parquet.ParquetWriter(path, (first := next(tables)).schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
    options = ["-o", folder / "large.csv", "--weathering-velocity=800", "--set=input.length_unit=m"]
    command = [sys.executable, "-m", "fbpick", "statics", path, "--json", *options]
    with (folder / "large.json").open("w") as printed:
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=printed).pid, 0)
    if status:
        raise SystemExit("fbpick statics failed")
    peak_gb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    summary = json.loads((folder / "large.json").read_text())
    shots = summary["sources"]["count"]
    late = len(range(0, shots, _LATE_EVERY))
    found = sum(shot["ffid"] % _LATE_EVERY == 0 for shot in summary["mistimed_shots"])
    has_converged = not any("converge" in text for text in summary["warnings"])
    yield (
        f"{picks:,} | {shots + summary['receivers']['count']:,} | {usage.ru_utime + usage.ru_stime:.0f} "
        f"| {peak_gb:.2f} | {has_converged} "
        f"| {len(summary['mistimed_shots']) - found} of {shots - late:,} | {found} of {late}"
    )


def _print_table(rows: Iterable[str]) -> None:
    for index, row in enumerate(rows):
        print(f"| {row} |", flush=True)
        if index == 0:
            print("|---" * (row.count("|") + 1) + "|")
    print()


def main() -> None:
    """Print a Markdown table for each part."""
    parts = {"lines": _lines, "generated": _generated, "field": _field, "memory": _memory}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[*parts, "all"], default="all")
    chosen = parser.parse_args().parts
    with tempfile.TemporaryDirectory() as folder:
        for name in parts if "all" in chosen else chosen:
            _print_table(parts[name](Path(folder)))


if __name__ == "__main__":
    main()
