"""Time and peak memory of `report`, `sample` and `compare` on large pick tables."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.speed import Case, fbpick, python, run_once


def main() -> None:
    """Run the benchmark at two sizes, to show that time grows linearly."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=50_000_000)
    most = parser.parse_args().rows
    print("| Command | Rows | Seconds | Peak MB |\n|---|--:|--:|--:|")
    for rows in (most // 10, most):
        with tempfile.TemporaryDirectory() as folder:
            picks, page, sample = (Path(folder) / name for name in ("p.csv", "r.html", "s.csv"))
            python(f"from benchmarks.surveys import make_table; make_table({str(picks)!r}, {rows})")
            for command in (
                ("report", picks, "-o", page),
                ("sample", picks, "-o", sample),
                ("compare", picks, picks),
            ):
                rate, peak_mb, _ = run_once(Case(command[0], fbpick(*command), rows))
                print(
                    f"| {command[0]} | {rows:,} | {rows / rate:.0f} | {peak_mb:,.0f} |", flush=True
                )
            page_mb = page.stat().st_size / 1e6
    print(f"\nThe page: {page_mb:.1f} MB")


if __name__ == "__main__":
    main()
