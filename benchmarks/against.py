"""Comparing rows with the same rows on another commit."""

from dataclasses import replace

import numpy as np

from .harness import Row, run_row
from .processes import call_apart

# A row counts as slower below this ratio, which allows for noise.
AS_FAST = 0.9


def aim_of(row):
    """Return the row with the one aim of being no slower."""
    return Row(row.name, row.run, AS_FAST)


def compare(suite, index, other):
    """Run our side of a row here, and as its peer on the package in `other`."""
    theirs = call_apart(run_row, suite, index, root=other)
    ours = call_apart(run_row, suite, index)
    notes = [ours.note]
    if theirs.note != ours.note:
        notes.append(f"the peer: {theirs.note or 'no note'}")
    if theirs.peak_mib:
        notes.append(f"the peer's peak: {theirs.peak_mib:.0f} MiB")
    note = "; ".join(filter(None, notes))
    return replace(ours, peer=theirs.ours, peer_objective=theirs.objective, note=note)


def _times(compared):
    ours = np.array([result.ours for result in compared.values()])
    theirs = np.array([result.peer for result in compared.values()])
    mean = np.exp(np.log(theirs / ours).mean())
    return (
        f"Speed of {len(ours)} rows: {theirs.sum() / ours.sum():.2f}x in all, "
        f"{mean:.2f}x by the geometric mean."
    )


def _objectives(compared):
    excess = {
        name: result.objective / result.peer_objective - 1
        for name, result in compared.items()
        if result.objective is not None and result.peer_objective
    }
    if not excess:
        return ""
    worst = max(excess, key=excess.get)
    return (
        f"Objective: {np.mean(list(excess.values())):+.2%} on average, "
        f"{excess[worst]:+.2%} at most ({worst})."
    )


def summary(results):
    """Sum up a suite's results, given by the name of each row."""
    compared = {name: own for name, own in results.items() if own and own.peer}
    lines = [_times(compared), _objectives(compared)] if compared else []
    losses = {
        "Slower": [n for n, own in compared.items() if own.peer < AS_FAST * own.ours],
        "Stopped short, or missed a condition": [
            name for name, own in compared.items() if not own.ok
        ],
        "Not compared": [name for name in results if name not in compared],
    }
    lines += [f"{kind}: {', '.join(own)}." for kind, own in losses.items() if own]
    return "".join(f"\n- {line}" for line in lines if line)
