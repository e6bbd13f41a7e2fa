"""The text of the benchmarks page, which is all that the command prints."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

from .harness import OPTIONS

PREFACE = """\
# Benchmarks

This page is the output of one run of the following command, in a clone with the `bench`
extra installed. It takes about half an hour. [Benchmark
data](benchmark_data.md) says how to fill the folder; a row without its file is skipped.

```sh
SKLEARN_KR_DATA=<folder> python -m benchmarks > docs/benchmarks.md
```

Each row runs in its own process, on one thread unless it says otherwise, after
compilation. The ratio is the peer's time over ours, and a **loss** is in bold. Memory
is the peak of the whole process, with its imports. On a shared virtual machine, times
vary by up to half between runs, and ratios move too.

The machine: {processor}, with Python {python}, {packages}."""

PACKAGES = "numba", "numpy", "scipy", "scikit-learn", "POT"


def preface():
    info = Path("/proc/cpuinfo")
    model = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    return PREFACE.format(
        processor=model[1] if model else platform.processor(),
        python=platform.python_version(),
        packages=", ".join(f"{name} {version(name)}" for name in PACKAGES),
    )


COLUMNS = "workload", "ours", "peer", "ratio", "peak MiB", "notes", "targets"


def table_line(module, cells):
    """Return a cell for each of `COLUMNS`, but for those that the suite leaves out."""
    omitted = [*getattr(module, "OMITTED", ()), *["targets"] * (not OPTIONS.targets)]
    shown = (c for name, c in zip(COLUMNS, cells, strict=True) if name not in omitted)
    return f"| {' | '.join(shown)} |"


def heading(module):
    """Return a suite's title and method, from its docstring, and its table's head."""
    title, _, method = module.__doc__.partition("\n")
    rules = ["---", "--:", "--:", "--:", "--:", "---", "---"]
    head = f"{table_line(module, COLUMNS)}\n{table_line(module, rules)}"
    return f"\n## {title.rstrip('.')}\n{method}\n{head}"


def duration(seconds):
    if seconds is None:
        return ""
    for unit, size in (("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3)):
        if seconds >= size * (5 if size > 1 else 1):
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def objective_note(result):
    """Return our objective, as a ratio to the peer's if that has one."""
    if result.objective is None:
        return ""
    if result.peer_objective:
        return f"objective {result.objective / result.peer_objective:.4f}x"
    return f"objective {result.objective:.7g}"


def row_line(module, row, result):
    ratio = result.peer / result.ours if result.peer and result.ours else None
    over, shown = "over " * result.peer_gave_up, ""
    if ratio is not None:
        shown = f"{over}{ratio:,.{0 if ratio >= 20 else 1 if ratio >= 3 else 2}f}x"
        if ratio < 0.1:
            shown = f"1/{1 / ratio:,.0f}"
    cells = [
        row.name,
        duration(result.ours),
        over + duration(result.peer),
        f"**{shown}**" if ratio and ratio < 1 else shown,
        f"{result.peak_mib:.0f}" if result.peak_mib else "",
        "; ".join(filter(None, (objective_note(result), result.note))),
    ]
    missed = not result.ok or (ratio and row.target and ratio < row.target)
    aims = "**missed**" * bool(missed), row.target and f"{row.target:,g}x"
    return table_line(module, [*cells, "; ".join(filter(None, (*aims, result.aims)))])
