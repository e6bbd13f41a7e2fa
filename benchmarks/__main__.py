"""Run the benchmarks and print their page, or a table for each suite named."""

import argparse
import os
import subprocess
import sys
import tempfile

from . import page
from .harness import OPTIONS, Result, Row, Skipped, module_of, rows_of, run_row
from .processes import call_apart

# The suites that `--against-release` can run; by default it runs the quick ones.
QUICK = ("distances", "fixed_barycenters", "free_barycenters")
COMPARABLE = (*QUICK, "clustering")
PAGE = (
    "fields",
    *QUICK,
    "clustering",
    "fits",
    "neighbors",
    "mixtures",
    "workers",
    "startup",
)
SUITES = (
    *PAGE,
    "memory",
    "quality",
    "analysis",
    "descent",
    "nmr_tool",
    "heuristics",
    "fit_heuristics",
    "atlas",
    "large_fits",
)

# Against the release, a row is missed below this ratio, which allows for noise.
AS_FAST = 0.9


def beside_release(suite, index):
    """Time our side of a row, with the same side of the release as its peer."""
    theirs = call_apart(run_row, suite, index, release=True)
    ours = call_apart(run_row, suite, index)
    notes = [ours.note, f"the release: {theirs.peak_mib:.0f} MiB"]
    notes += [theirs.note] * (theirs.note != ours.note)
    note = "; ".join(filter(None, notes))
    return Result(ours.ours, theirs.ours, ours.peak_mib, note, ok=ours.ok)


def run_apart(suite, index):
    """Run one row in a new process; return None if it fails."""
    try:
        if OPTIONS.peers:
            return call_apart(run_row, suite, index)
        return beside_release(suite, index)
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
        "--release-folder",
        default=os.environ.get("SKLEARN_KR_RELEASE"),
        help="keep the release and its compiled kernels here for later runs (default: "
        "SKLEARN_KR_RELEASE, or a temporary folder)",
    )
    add(
        "--against-release",
        action="store_true",
        help="skip the peers and their checks, and time our side of each row against "
        f"the release's (default suites: {', '.join(QUICK)})",
    )
    options = parser.parse_args()
    known = COMPARABLE if options.against_release else SUITES
    if unknown := set(options.suites) - set(known):
        parser.error(f"{unknown.pop()} is not one of the suites {', '.join(known)}")
    options.is_page = not (options.suites or options.k or options.against_release)
    options.suites = options.suites or (QUICK if options.against_release else PAGE)
    return options


def run_suite(suite, text):
    """Print the rows whose name has `text`, and tell whether all of them ran."""
    rows = [(i, row) for i, row in enumerate(rows_of(suite)) if text in row.name]
    if rows:
        print(page.heading(module_of(suite)), flush=True)
    all_ran = True
    for index, row in rows:
        result = run_apart(suite, index)
        all_ran &= result is not None
        aim = row if OPTIONS.peers else Row(row.name, row.run, AS_FAST)
        result = result or Result(note="FAILED: see the error above")
        print(page.row_line(module_of(suite), aim, result), flush=True)
    return all_ran


def main():
    options = parse()
    with tempfile.TemporaryDirectory() as folder:
        OPTIONS.seed = options.seed
        OPTIONS.release_folder = options.release_folder or folder
        OPTIONS.peers = not options.against_release
        OPTIONS.targets = options.targets or options.against_release
        if options.is_page:
            print(page.preface())
        ran = [run_suite(suite, options.k) for suite in options.suites]
    return int(not all(ran))


if __name__ == "__main__":
    sys.exit(main())
