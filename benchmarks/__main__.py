"""Run the benchmarks and print their page, or a table for each suite named."""

import argparse
import os
import subprocess
import sys
import tempfile

from . import against, page
from .harness import OPTIONS, Result, Skipped, module_of, rows_of, run_row
from .processes import call_apart, unpacked

QUICK = ("distances", "large_jobs", "fixed_barycenters", "free_barycenters")

# The suites that `--against` can run; by default it runs the first two.
COMPARABLE = ("atlas", "survey", "large_fits", *QUICK, "clustering")

PAGE = (
    "fields",
    *QUICK,
    "clustering",
    "fits",
    "one_sample",
    "library",
    "neighbors",
    "mixtures",
    "cohorts",
    "workers",
    "startup",
)
SUITES = (
    *PAGE,
    "memory",
    "quality",
    "analysis",
    "groups",
    "descent",
    "nmr_tool",
    "atlas",
    "survey",
    "large_fits",
)


def run_apart(suite, index, other):
    """Run one row in a new process, and on any `other` commit. None means failure."""
    try:
        if other is None:
            return call_apart(run_row, suite, index)
        return against.compare(suite, index, other)
    except Skipped as reason:
        return Result(note=f"skipped: {reason}")
    except subprocess.CalledProcessError:
        return None


def parse():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("suites", nargs="*", help=f"any of {', '.join(SUITES)}")
    add("-k", default="", help="only rows whose name has this text")
    add("--targets", action="store_true", help="show what each row aims at, and misses")
    add("--seed", type=int, default=0, help="draw other samples and other rows")
    add(
        "--against",
        metavar="COMMIT",
        help="skip the peers, and compare each row with the same row on that commit "
        "(default suites: atlas, survey)",
    )
    add(
        "--release-folder",
        default=os.environ.get("SKLEARN_KR_RELEASE"),
        help="keep that commit and its compiled kernels here for later runs (default: "
        "SKLEARN_KR_RELEASE, or a temporary folder)",
    )
    options = parser.parse_args()
    known = COMPARABLE if options.against else SUITES
    if unknown := set(options.suites) - set(known):
        parser.error(f"{unknown.pop()} is not one of the suites {', '.join(known)}")
    options.is_page = not (options.suites or options.k or options.against)
    options.suites = options.suites or (COMPARABLE[:2] if options.against else PAGE)
    return options


def run_suite(suite, text, other=None):
    """Print the rows whose name has `text`, and tell whether all of them ran."""
    module = module_of(suite)
    rows = [(i, row) for i, row in enumerate(rows_of(suite)) if text in row.name]
    if rows:
        print(page.heading(module), flush=True)
    results = {}
    for index, row in rows:
        results[row.name] = run_apart(suite, index, other)
        shown = results[row.name] or Result(note="FAILED: see the error above")
        aim = row if other is None else against.aim_of(row)
        print(page.row_line(module, aim, shown), flush=True)
    if other is not None and rows:
        print(against.summary(results), flush=True)
    return None not in results.values()


def main():
    options = parse()
    OPTIONS.seed = options.seed
    OPTIONS.peers = not options.against
    OPTIONS.targets = bool(options.targets or options.against)
    with tempfile.TemporaryDirectory() as folder:
        store = options.release_folder or folder
        try:
            other = unpacked(options.against, store) if options.against else None
        except Skipped as reason:
            return f"--against {reason}"
        if options.is_page:
            print(page.preface())
        ran = [run_suite(suite, options.k, other) for suite in options.suites]
    return int(not all(ran))


if __name__ == "__main__":
    sys.exit(main())
