"""Run the benchmarks and print a Markdown table for each suite."""

import argparse
import importlib
import json
import os
import subprocess
import sys
from dataclasses import asdict

from .harness import MissingData, Result, peak_mib

SUITES = ("distances", "fixed_barycenters", "free_barycenters", "clustering", "startup")

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)


def rows_of(suite):
    return list(importlib.import_module(f"benchmarks.{suite}").rows())


def run_here(suite, index):
    """Run one row, and print its result as the last line."""
    try:
        result = rows_of(suite)[index].run()
        result.peak_mib = result.peak_mib or peak_mib()
    except MissingData as reason:
        result = Result(note=f"skipped: {reason}")
    result.ok = bool(result.ok)
    print("\n" + json.dumps(asdict(result), default=float))


def run_apart(suite, index):
    """Run one row in a new process; return None if it fails."""
    command = [sys.executable, "-m", "benchmarks", suite, "--row", str(index)]
    done = subprocess.run(
        command, env=os.environ | ONE_THREAD, stdout=subprocess.PIPE, text=True
    )
    if done.returncode:
        return None
    return Result(**json.loads(done.stdout.splitlines()[-1]))


def duration(seconds):
    if seconds is None:
        return ""
    for unit, size in (("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3)):
        if seconds >= size * (5 if size > 1 else 1):
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def cells(row, result):
    ratio = result.peer / result.ours if result.peer and result.ours else None
    missed = not result.ok or (ratio and row.target and ratio < row.target)
    return [
        row.name,
        duration(result.ours),
        duration(result.peer),
        ""
        if ratio is None
        else f"{ratio:,.{0 if ratio >= 20 else 1 if ratio >= 2 else 2}f}x",
        "" if row.target is None else f"{row.target:,g}x",
        "" if result.peak_mib is None else f"{result.peak_mib:.0f}",
        ("**missed** " if missed else "") + result.note,
    ]


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}")
    parser.add_argument("-k", default="", help="only rows whose name has this text")
    parser.add_argument("--row", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"no suite named {unknown.pop()}; there are {', '.join(SUITES)}")
    if options.row is not None:
        return run_here(options.suites[0], options.row)
    failed = False
    for suite in options.suites or SUITES:
        rows = [
            (i, row) for i, row in enumerate(rows_of(suite)) if options.k in row.name
        ]
        if rows:
            print(f"\n## {suite}\n")
            print("| workload | ours | peer | ratio | target | peak MiB | notes |")
            print("| --- | --: | --: | --: | --: | --: | --- |", flush=True)
        for index, row in rows:
            result = run_apart(suite, index)
            failed |= result is None
            shown = cells(row, result or Result(note="FAILED: see the error above"))
            print(f"| {' | '.join(shown)} |", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
