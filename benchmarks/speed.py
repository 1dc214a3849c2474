"""Traces per second and peak memory of whole fbpick processes, beside baselines in the same run."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

ROOT = Path(__file__).parent.parent
YARDSTICK = "segyio, reading only"
METHODS = ("mer", "er", "sta-lta", "std", "ier", "aic")
BASELINES = {
    "plain read of the bytes": "read_bytes",
    YARDSTICK: "segyio_read",
    "segyio, reading only, mapped": "segyio_mapped",
    "segyio + SciPy + ObsPy script": "obspy_script",
}
FLUSHED_COPY = "cp, flushed to disk"
SHORT_ROWS = (*BASELINES, "fbpick, default", "fbpick, wong2014")


@dataclass(frozen=True)
class Case:
    """A command. A baseline prints its own trace count and time; fbpick is timed from outside."""

    name: str
    command: list[str]
    traces: int | None = None
    prepare: Callable[[], object] | None = None  # before each run, and not timed
    environment: dict[str, str] = field(default_factory=dict)
    is_run_once: bool = False


class Timing(NamedTuple):
    """One run of a case."""

    rate: float  # traces per second
    peak_mb: float
    seconds: float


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


def run_once(case: Case, watches_memory: bool = False) -> Timing:
    """Run a case. Watching the memory of its child processes takes time."""
    if case.prepare:
        case.prepare()
    began = time.perf_counter()
    peak_kb = 0
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            case.command, stdout=log, stderr=log, cwd=ROOT, env=os.environ | case.environment
        )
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
    return Timing(traces / seconds, peak_kb * 1024 / 1e6, seconds)


def python(code: str) -> str:
    """Run code in another process: a child's peak memory starts from its parent's."""
    return subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)


def fbpick(*arguments: object) -> list[str]:
    """The command line of an fbpick process."""
    return [sys.executable, "-m", "fbpick", *map(str, arguments)]


def describe(survey: Path) -> dict:
    """The survey as `fbpick inspect` sees it."""
    return json.loads(subprocess.check_output(fbpick("inspect", survey, "--json"), cwd=ROOT))


def cases(survey: Path, folder: Path) -> list[Case]:
    """The baselines, then fbpick. No file is made until a case that needs it is prepared."""
    found = describe(survey)
    traces = found["traces"]
    size = found["traces_per_gather"][1]
    listed: list[Case] = []

    def baseline(name: str, key: str, *more: object, path: Path = survey, **how: Any) -> None:
        arguments = map(str, (key, path, size, *more))
        how.pop("count", None)
        listed.append(Case(name, [sys.executable, "-m", "benchmarks.baselines", *arguments], **how))

    def add(
        name: str, *options: object, path: Path = survey, count: int = traces, **how: Any
    ) -> None:
        output = [] if {"-o", "--in-place"} & set(options) else ["-o", folder / "picks.csv"]
        command = fbpick("run", path, "--overwrite", *output, *options)
        listed.append(Case(f"fbpick, {name}", command, count, **how))

    def made(path: Path, function: str, *arguments: object) -> Callable[[], object]:
        code = f"import benchmarks.surveys as s; s.{function}{(str(survey), str(path), *arguments)}"
        return lambda: path.exists() or python(code)

    def variant(kind: str, count: int = traces) -> dict:
        path = folder / f"{kind}-{count}.sgy"
        prepare = made(path, "make_variant", kind, count)
        return {"path": path, "count": max(count // size, 1) * size, "prepare": prepare}

    for name, key in BASELINES.items():
        baseline(name, key)
    add("default")
    add("vibroseis", "--config", "vibroseis")
    add("wong2014", "--config", "wong2014")
    add("default, one core", "--threads", 1)
    add("wong2014, one core", "--config", "wong2014", "--threads", 1)
    add("a noisy survey", **variant("noisy"))
    add("two passes", "--passes", 2)
    guide = folder / "guide.csv"
    add("guided", "--guide", guide, prepare=made(guide, "make_guide"))
    for method in METHODS:
        add(f"{method} in the tracked corridor", "--set", f"pick.method={method}")
    add("segyio as the reader", "--set", "input.reader=segyio")
    add("to Parquet", "-o", folder / "picks.parquet")
    copy = folder / "picked.sgy"
    remove_copy = partial(copy.unlink, missing_ok=True)
    baseline(FLUSHED_COPY, "flushed_copy", copy, prepare=remove_copy)
    add("to a SEG-Y copy", "-o", copy, prepare=remove_copy)
    baseline("segyio, reading only, IEEE", "segyio_read", **variant("ieee"))
    add("IEEE", **variant("ieee"))
    add("IEEE, in place", "--in-place", **variant("ieee"))
    add("gathers of 24", **variant("small"))
    add("gathers of 50,000", **variant("large"))
    add("a tenth of the file", **variant("same", traces // 10))
    add("one shot", **variant("same", size))
    kernels = folder / "kernels"
    shot = variant("same", size)
    make_shot = shot.pop("prepare")

    def forget_kernels() -> None:
        make_shot()
        shutil.rmtree(kernels, ignore_errors=True)

    first = {"environment": {"NUMBA_CACHE_DIR": str(kernels)}, "is_run_once": True}
    add("one shot, first run with compiling", **shot, **first, prepare=forget_kernels)
    if hasattr(os, "posix_fadvise"):  # last, since the others need the survey in memory
        cold: dict[str, Any] = {"prepare": partial(evict, survey), "is_run_once": True}
        baseline("plain read of the bytes, cold cache", "read_bytes", **cold)
        add("default, cold cache", **cold)
    return listed


def evict(path: Path) -> None:
    """Drop a file from the page cache. A file in a memory file system such as /dev/shm stays."""
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def chosen(listed: list[Case], words: list[str] | None, is_short: bool) -> list[Case]:
    """The cases with any of these words in their names, and the one that ratios refer to."""
    if not words:
        return [case for case in listed if case.name in SHORT_ROWS or not is_short]
    for word in words:
        if not any(word in case.name for case in listed):
            names = "\n  ".join(case.name for case in listed)
            raise SystemExit(f"No row has {word!r} in its name. The rows are:\n  {names}")
    return [
        case
        for case in listed
        if case.name == YARDSTICK or any(word in case.name for word in words)
    ]


def measure(listed: list[Case], rounds: int) -> list[dict]:
    """Each case is run once to warm the caches and once for its memory, then timed.

    A round times every case, so that a drift in the machine's speed reaches all alike. The rate is
    the median of the rounds, and the ratio is to segyio in the same run. Cases that must start
    cold come last, and are run only once.
    """
    repeated = [case for case in listed if not case.is_run_once]
    peaks_mb = {}
    for case in repeated:
        run_once(case)
        peaks_mb[case.name] = run_once(case, watches_memory=True).peak_mb
    timings: dict[str, list[Timing]] = {case.name: [] for case in listed}
    for case in repeated * rounds:
        timings[case.name].append(run_once(case))
    for case in listed:
        if case.is_run_once:
            timings[case.name].append(run_once(case, watches_memory=True))
            peaks_mb[case.name] = timings[case.name][0].peak_mb
    rates = {name: median(run.rate for run in runs) for name, runs in timings.items()}
    return [
        {
            "name": name,
            "traces_per_second": round(rates[name]),
            "peak_mb": round(peaks_mb[name]),
            "ratio": round(rates[name] / rates[YARDSTICK], 2),
            "seconds": round(median(run.seconds for run in runs), 2),
        }
        for name, runs in timings.items()
    ]


def comparisons(rows: list[dict]) -> dict[str, float]:
    """Ratios between rows, wherever all of those rows were run."""
    time = {row["name"].removeprefix("fbpick, "): 1 / row["traces_per_second"] for row in rows}
    # Each is the time of its first row over the summed times of the others.
    wanted = {
        "Rate on all cores over that on one": ("default, one core", "default"),
        "Rate in gathers of 24 over the usual": ("default", "gathers of 24"),
        "Time of a SEG-Y copy over a flushed cp plus a CSV run": (
            "to a SEG-Y copy",
            FLUSHED_COPY,
            "default",
        ),
        "Time from a cold cache over that of plain reading": (
            "default, cold cache",
            "plain read of the bytes, cold cache",
        ),
    }
    return {
        label: round(time[first] / sum(time[name] for name in others), 2)
        for label, (first, *others) in wanted.items()
        if {first, *others} <= set(time)
    }


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--survey", type=Path, help="use this SEG-Y file instead of making one")
    parser.add_argument(
        "--short", action="store_true", help="the main rows, on a fifth of the traces"
    )
    parser.add_argument("--json", type=Path, help="write the JSON here instead of printing it")
    parser.add_argument(
        "--only", nargs="+", metavar="WORD", help="only the rows with any of these in their names"
    )
    parser.add_argument("--rounds", type=int, help="timed runs of each row: 3, or 1 with --short")
    arguments = parser.parse_args()
    if arguments.rounds is not None and arguments.rounds < 1:
        parser.error("--rounds must be 1 or more")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        survey = (arguments.survey or folder / "survey.sgy").absolute()
        if arguments.survey is None:
            python(
                "from benchmarks.surveys import make_survey; "
                f"make_survey({str(survey)!r}, {100_800 if arguments.short else 504_000})"
            )
        listed = chosen(cases(survey, folder), arguments.only, arguments.short)
        rows = measure(listed, arguments.rounds or (1 if arguments.short else 3))
    print("| Work | Traces/s | Ratio to segyio | Peak MB | Seconds |\n|---|--:|--:|--:|--:|")
    for row in rows:
        print(
            "| {name} | {traces_per_second:,} | {ratio:.2f} | {peak_mb:,} | {seconds:.2f} |".format(
                **row
            )
        )
    ratios = comparisons(rows)
    for label, ratio in ratios.items():
        print(f"\n{label}: {ratio:.2f}")
    text = json.dumps({"cores": os.cpu_count(), "rows": rows, "comparisons": ratios})
    arguments.json.write_text(text) if arguments.json else print(text)


if __name__ == "__main__":
    main()
