"""Barycenters with free support.

These are local optima, whose objective F is checked by POT. The paper's times are again
for another method and machine, and its own draws of the data.
"""

from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

import sklearn_kr as kr

from .data import clouds, paper_clouds
from .harness import OPTIONS, Result, Row, peak_mib, timed

OMITTED = ("peak MiB",)

CLUSTERS = [(0.5, 0.5), (0.15, 0.15), (0.15, 0.85), (0.85, 0.15), (0.85, 0.85)]

# Of Altschuler and Boix-Adsera's exact barycenter of their ten ellipses.
ELLIPSES_OPTIMUM = 0.026663161689


def solve(X, C, repeat=3, **options):
    """Return the result, its time and the peak memory; check its objective by POT."""
    ours = partial(kr.kr_barycenter, X, C=C, random_state=0, **options)
    ours()
    result, seconds = timed(ours, repeat)
    memory = peak_mib()
    if OPTIONS.peers:
        costs = [kr.kr_distance(result.measure, x, "lift", C=C) ** 2 for x in X]
        np.testing.assert_allclose(result.objective, np.mean(costs), 1e-9)
    return result, seconds, memory


def two_ellipses(measure):
    radii = np.linalg.norm(measure.points - 0.5, axis=1)
    rings = np.histogram(radii, [0.14, 0.27, 0.32, 0.4], weights=measure.masses)[0]
    found = np.allclose(rings, [50, 0, 50], rtol=0, atol=2)
    return found, f"ellipses of mass {rings[0]:g} and {rings[2]:g}"


def five_clusters(measure):
    masses = measure.masses @ (cdist(measure.points, CLUSTERS) < 0.08)
    return masses.min() > 0, f"clusters of mass {', '.join(f'{m:g}' for m in masses)}"


def original_mass(measure):
    return abs(measure.mass - 100) <= 1, f"mass {measure.mass:.2f}"


def against_paper(name, C, finding, paper_minutes):
    result, seconds, memory = solve(paper_clouds(name), C)
    found, summary = finding(result.measure)
    note = f"the paper; F = {result.objective:.5f}; {summary}"
    return Result(seconds, 60 * paper_minutes, memory, note, bool(found))


def certified(name, C, tol):
    result, seconds, memory = solve(
        paper_clouds(name), C, repeat=1, certify=True, tol=tol
    )
    gap = 1 - result.lower_bound / result.objective
    note = f"F = {result.objective:.5f}, proven gap {gap:.2%} over all of the plane"
    return Result(seconds, peak_mib=memory, note=note, ok=gap < tol)


def against_optimum():
    result, seconds, memory = solve(clouds("ellipses"), 2)
    assert result.lower_bound <= ELLIPSES_OPTIMUM <= result.objective
    excess = result.objective / ELLIPSES_OPTIMUM - 1
    note = f"{excess:.3%} above the exact optimum of Altschuler and Boix-Adsera"
    fits = result.objective <= 0.026675
    return Result(seconds, peak_mib=memory, note=note, ok=fits, aims="F = 0.026675")


def rows():
    for name, C, finding, paper_minutes in (
        ("nested", 1.5, two_ellipses, 30),
        ("clustered", 0.2, five_clusters, 30),
        ("distorted", 1.5, original_mass, 20),
    ):
        run = partial(against_paper, name, C, finding, paper_minutes)
        yield Row(f"free, {name}, C = {C}", run, 1000)
    run = partial(certified, "clustered", 0.2, 0.01)
    yield Row("free, clustered, C = 0.2, certified to 1%", run)
    yield Row("free, ten ellipses, C = 2", against_optimum)
