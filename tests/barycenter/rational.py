"""The optimal barycenter of a few small histograms, in rational arithmetic."""

import math
from fractions import Fraction
from itertools import product


def _simplex(columns, costs, masses):
    """Place `masses` at least cost. The first columns are the unit vectors."""
    n = len(masses)
    rows = [[Fraction(k in c) for c in columns] + [masses[k]] for k in range(n)]
    reduced = [
        cost - sum(costs[k] for k in c) for c, cost in zip(columns, costs, strict=True)
    ]
    rows.append([*reduced, -sum(costs[k] * masses[k] for k in range(n))])
    while (least := min(rows[n][:-1])) < 0:
        j = rows[n].index(least)
        # The lexicographic rule, which cannot cycle.
        i = min(
            (k for k in range(n) if rows[k][j] > 0),
            key=lambda k: [v / rows[k][j] for v in (rows[k][-1], *rows[k][:n])],
        )
        pivot = [value / rows[i][j] for value in rows[i]]
        rows = [
            [a - row[j] * b for a, b in zip(row, pivot, strict=True)] if row[j] else row
            for row in rows
        ]
        rows[i] = pivot
    return -rows[n][-1]


def rational_optimum(X, points, C, p, candidates):
    """Return the least F of equally weighted rows on a line, for p = 1 or 2.

    Each tuple of at most one bin a sample costs what its best unit atom does: on one of
    the `candidates`, or if None anywhere.
    An infinite C, for equal totals, is a very large one.
    """
    points = [Fraction(x) for x in points]
    cap = Fraction(1000 * max(points) if C == math.inf else C) ** p / 2
    atoms = [(i, k) for i, row in enumerate(X) for k, mass in enumerate(row) if mass]
    columns, costs = [{a} for a in range(len(atoms))], [cap / len(X)] * len(atoms)
    own = [[a for a, atom in enumerate(atoms) if atom[0] == i] for i in range(len(X))]
    for members in product(*([None, *numbers] for numbers in own)):
        if column := {a for a in members if a is not None}:
            ends = [points[atoms[a][1]] for a in column]
            centers = (
                [sum(ends) / len(ends), *ends] if candidates is None else candidates
            )
            moves = min(sum(abs(x - y) ** p for x in ends) for y in centers)
            columns.append(column)
            costs.append((moves + cap * (len(X) - len(column))) / len(X))
    return float(_simplex(columns, costs, [Fraction(X[i][k]) for i, k in atoms]))
