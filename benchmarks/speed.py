"""Traces per second and peak memory of whole fbpick processes, beside baselines in the same run."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parent.parent
YARDSTICK = "segyio, reading only"
METHODS = ("mer", "er", "sta-lta", "std", "ier", "aic")
BASELINES = {
    "plain read of the bytes": "read_bytes",
    YARDSTICK: "segyio_read",
    "segyio, reading only, mapped": "segyio_mapped",
    "segyio + SciPy + ObsPy script": "obspy_script",
}


@dataclass(frozen=True)
class Case:
    """A command. A baseline prints its own trace count and time; fbpick is timed from outside."""

    name: str
    command: list[str]
    traces: int | None = None


def tree_kb(process: int | str) -> int:
    """The resident memory of a process and its children, with shared pages counted in each."""
    try:
        children = " ".join(
            path.read_text() for path in Path(f"/proc/{process}/task").glob("*/children")
        )
        pages = int(Path(f"/proc/{process}/statm").read_text().split()[1])
    except OSError:
        return 0
    return pages * os.sysconf("SC_PAGE_SIZE") // 1024 + sum(map(tree_kb, children.split()))


def run_once(case: Case, watches_memory: bool = False) -> tuple[float, float]:
    """Traces per second, and peak resident megabytes. Watching for child processes takes time."""
    began, peak_kb = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(case.command, stdout=log, stderr=log, cwd=ROOT)
        while not (ended := os.wait4(process.pid, os.WNOHANG * watches_memory))[0]:
            peak_kb = max(peak_kb, tree_kb(process.pid))
            time.sleep(0.005)
        _, process.returncode, usage = ended
        seconds = time.perf_counter() - began
        log.seek(0)
        printed = log.read()
    if process.returncode:
        raise SystemExit(f"{case.name} failed:\n{printed}")
    traces = case.traces
    if traces is None:
        traces, seconds = map(float, printed.split()[-2:])
    peak_kb = max(peak_kb, usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1))
    return traces / seconds, peak_kb * 1024 / 1e6


def python(code: str) -> str:
    """Run code in another process: a child's peak memory starts from its parent's."""
    return subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)


def fbpick(*arguments: object) -> list[str]:
    """The command line of an fbpick process."""
    return [sys.executable, "-m", "fbpick", *map(str, arguments)]


def describe(survey: Path) -> dict:
    """The survey as `fbpick inspect` sees it."""
    return json.loads(subprocess.check_output(fbpick("inspect", survey, "--json"), cwd=ROOT))


def cases(survey: Path, folder: Path, is_short: bool) -> list[Case]:
    """The baselines, then fbpick."""
    found = describe(survey)
    baseline, traces = [sys.executable, "-m", "benchmarks.baselines"], found["traces"]
    size = found["traces_per_gather"][1]
    listed = [
        Case(name, [*baseline, key, str(survey), str(size)]) for name, key in BASELINES.items()
    ]

    def add(name: str, *options: object, path: Path = survey, count: int = traces) -> None:
        output = [] if {"-o", "--in-place"} & set(options) else ["-o", folder / "picks.csv"]
        listed.append(
            Case(f"fbpick, {name}", fbpick("run", path, "--overwrite", *output, *options), count)
        )

    def variant(kind: str, count: int = traces) -> dict:
        path = folder / f"{kind}-{count}.sgy"
        python(
            f"import benchmarks.surveys as s; s.make_variant({str(survey)!r}, {str(path)!r}, "
            f"{kind!r}, {count})"
        )
        return {"path": path, "count": max(count // size, 1) * size}

    add("default")
    add("wong2014", "--config", "wong2014")
    if is_short:
        return listed
    add("default, one core", "--threads", 1)
    add("wong2014, one core", "--config", "wong2014", "--threads", 1)
    for method in METHODS:
        add(f"{method} in the tracked corridor", "--set", f"pick.method={method}")
    add("segyio as the reader", "--set", "input.reader=segyio")
    add("to Parquet", "-o", folder / "picks.parquet")
    add("to a SEG-Y copy", "-o", folder / "picked.sgy")
    ieee = variant("ieee")
    listed.append(
        Case("segyio, reading only, IEEE", [*baseline, "segyio_read", str(ieee["path"]), str(size)])
    )
    add("IEEE", **ieee)
    add("IEEE, in place", "--in-place", **ieee)
    add("gathers of 24", **variant("small"))
    add("gathers of 50,000", **variant("large"))
    add("a tenth of the file", **variant("same", traces // 10))
    add("one shot", **variant("same", size))
    return listed


def measure(listed: list[Case], rounds: int) -> list[dict]:
    """Each case is run once to warm the caches and once for its memory, then timed.

    A round times every case, so that a drift in the machine's speed reaches all alike. The rate is
    the median of the rounds, and the ratio is to segyio in the same run.
    """
    peaks_mb = []
    for case in listed:
        run_once(case)
        peaks_mb.append(run_once(case, watches_memory=True)[1])
    rates = zip(*([run_once(case)[0] for case in listed] for _ in range(rounds)), strict=True)
    rows: list[dict] = [
        {
            "name": case.name,
            "traces_per_second": round(statistics.median(rate)),
            "peak_mb": round(mb),
        }
        for case, rate, mb in zip(listed, rates, peaks_mb, strict=True)
    ]
    yardstick = next(row["traces_per_second"] for row in rows if row["name"] == YARDSTICK)
    return [{**row, "ratio": round(row["traces_per_second"] / yardstick, 2)} for row in rows]


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--survey", type=Path, help="use this SEG-Y file instead of making one")
    parser.add_argument(
        "--short", action="store_true", help="the main rows, on a fifth of the traces"
    )
    parser.add_argument("--json", type=Path, help="write the JSON here instead of printing it")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        survey = (arguments.survey or folder / "survey.sgy").absolute()
        if arguments.survey is None:
            python(
                "from benchmarks.surveys import make_survey; "
                f"make_survey({str(survey)!r}, {100_800 if arguments.short else 504_000})"
            )
        rows = measure(cases(survey, folder, arguments.short), 1 if arguments.short else 3)
    print("| Work | Traces/s | Ratio to segyio | Peak MB |\n|---|--:|--:|--:|")
    for row in rows:
        print("| {name} | {traces_per_second:,} | {ratio:.2f} | {peak_mb:,} |".format(**row))
    text = json.dumps({"cores": os.cpu_count(), "rows": rows})
    arguments.json.write_text(text) if arguments.json else print(text)


if __name__ == "__main__":
    main()
