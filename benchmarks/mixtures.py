"""Mixtures

Every spectrum is normalised. An error is the mean absolute one of the components'
shares, in percentage points. wnetdeconv minimises the same cost, without a proof.
"""

from functools import partial

import numpy as np

import sklearn_kr as kr

from . import data
from .harness import Result, Row, Skipped, timed

OMITTED = ("peak MiB",)


def error(weights, per_unit, truth):
    """Return the error of the shares, given the signal of a unit of each component."""
    shares = weights / per_unit
    return 100 * np.abs(shares / shares.sum(axis=-1, keepdims=True) - truth).mean()


def nmr(name):
    """Return the components, the mixture, its axis, the protons and the true shares."""
    found = data.load("nmr_mixtures")
    parts = "components", "mixture", "support", "protons", "truth"
    return [found[f"{name}_{part}"].astype(float) for part in parts]


def xrd():
    """Return the data, the normalised patterns, and the signal of a unit of each."""
    found = data.load("xrd_mixtures")
    library = found["library"].clip(0).astype(float)
    scaled = map(kr.MassScaler().fit_transform, (library, found["mixtures"]))
    return found, *scaled, library.sum(axis=1) * found["rir"]


def nmr_errors(unmix):
    errors = []
    for name in ("exp3", "exp4", "exp9"):
        components, mixture, ppm, protons, truth = nmr(name)
        errors.append(error(unmix(components, mixture, ppm), protons, truth))
    return errors


def by_default(components, mixture, support):
    return kr.KRUnmixing(support=support).fit(components).transform([mixture])[0]


def nmr_accuracy():
    errors = nmr_errors(by_default)
    note = f"error {np.mean(errors):.2f}; magnetstein's published one is 1.04"
    return Result(None, None, 0, note, np.mean(errors) <= 1.25, "1.25")


def without_a_component():
    """Leave each compound out in turn, so that it becomes an impurity."""
    errors = []
    for name in ("exp3", "exp4", "exp9"):
        components, mixture, ppm, protons, truth = nmr(name)
        errors.append([])
        for kept in ~np.eye(len(truth), dtype=bool):
            weights = by_default(components[kept], mixture, ppm)
            shares = truth[kept] / truth[kept].sum()
            errors[-1].append(error(weights, protons[kept], shares))
    last, every = np.mean([own[-1] for own in errors]), np.concatenate(errors)
    note = (
        f"error {last:.2f} without the last; over all, the median is "
        f"{np.median(every):.2f} and the worst {every.max():.1f}"
    )
    return Result(None, None, 0, note, last <= 3, "3")


def with_an_impurity():
    """Four compounds of three shifted lines, and a fifth that is not in the library."""
    rng, ppm, errors = data.generator(), np.linspace(0, 10, 2000), []

    def spectra(lines):
        rows = (1 / (1 + ((ppm - lines[..., None]) / 0.01) ** 2)).sum(axis=1)
        return rows / rows.sum(axis=1, keepdims=True)

    for _ in range(20):
        lines, truth = rng.uniform(0.5, 9.5, (5, 3)), rng.dirichlet(np.full(4, 4))
        mixture = np.append(truth, 0.2) @ spectra(rng.normal(lines, 0.03))
        errors.append(error(by_default(spectra(lines[:4]), mixture, ppm), 1, truth))
    mean = np.mean(errors)
    return Result(None, None, 0, f"error {mean:.2f}", mean <= 1.5, "1.5")


def against_wnetdeconv(name, C=0.47):
    try:
        from wnet.distances import DistanceMetric
        from wnetdeconv import DeconvSolver, Spectrum_1D
    except ImportError as missing:
        raise Skipped("wnetdeconv is not installed") from missing
    components, mixture, ppm = nmr(name)[:3]
    model = kr.KRUnmixing(C, support=ppm)

    def peer():
        own, *others = (
            Spectrum_1D(ppm[x > 0], x[x > 0]) for x in (mixture, *components)
        )
        trash = {"experimental_trash_cost": C / 2, "theoretical_trash_cost": C / 2}
        solver = DeconvSolver(
            own, others, DistanceMetric.L2, C, independent_trash=True, **trash
        )
        return solver.optimize(np.full(len(others), 1 / len(others))).x

    ours = timed(lambda: model.fit(components).transform([mixture])[0], 3)
    theirs = timed(peer, 3)
    costs = [
        kr.kr_distance(weights @ components, mixture, C=C, p=1, support=ppm)
        for weights, _ in (ours, theirs)
    ]
    assert costs[0] <= costs[1] * (1 + 1e-4)
    note = f"wnetdeconv, whose cost is {costs[1] / costs[0] - 1:+.2%}"
    return Result(ours[1], theirs[1], 0, note)


def xrd_accuracy():
    found, library, mixtures, per_unit = xrd()
    own = found["present"]
    model = kr.KRUnmixing(support=found["support"]).fit(library[own])
    mean = error(model.transform(mixtures), per_unit[own], found["truth"] / 100)
    return Result(None, None, 0, f"error {mean:.2f}", mean <= 3.2, "3.2")


def whole_library():
    import warnings

    warnings.simplefilter("error", UserWarning)
    found, library, mixtures, _ = xrd()
    model = kr.KRUnmixing(support=found["support"]).fit(library)
    weights, seconds = timed(partial(model.transform, mixtures), 2)
    ground = {"C": model.C_, "p": 1, "support": found["support"]}
    pairs = list(zip(model.inverse_transform(weights), mixtures, strict=True))
    one = timed(lambda: [kr.kr_distance(*pair, **ground) for pair in pairs], 3)[1]
    note = f"proven, in the time of {seconds / one:.0f} distances"
    return Result(seconds / len(pairs), None, None, note, seconds <= 500 * one, "500")


def rows():
    yield Row("the three nmr_mixtures, with defaults", nmr_accuracy)
    yield Row("the same, with a compound left out of the library", without_a_component)
    yield Row("generated spectra with an impurity, with defaults", with_an_impurity)
    for name in ("exp3", "exp4", "exp9"):
        yield Row(
            f"nmr_mixtures {name}, C = 0.47", partial(against_wnetdeconv, name), 5
        )
    yield Row("xrd_mixtures, the seven true phases, with defaults", xrd_accuracy)
    yield Row("xrd_mixtures, all 168 patterns, for each mixture", whole_library)
