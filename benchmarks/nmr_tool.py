"""Unmixing, against magnetstein with the free solver CBC

Both sides have C = 0.47, which is magnetstein's default. Errors are in percentage
points. The peer is too slow for the benchmarks page.
"""

from functools import partial

import numpy as np

import sklearn_kr as kr

from .harness import Result, Row, Skipped, timed
from .mixtures import error, nmr


def race(name):
    try:
        import pulp
        from magnetstein import NMRSpectrum, estimate_proportions
    except ImportError as missing:
        raise Skipped("magnetstein is not installed") from missing
    components, mixture, ppm, protons, truth = nmr(name)
    model = kr.KRUnmixing(0.47, support=ppm)

    def peer():
        own, *others = (
            NMRSpectrum(confs=list(zip(ppm, x, strict=True)))
            for x in (mixture, *components)
        )
        for spectrum in (own, *others):
            spectrum.normalize()
        options = {"solver": pulp.PULP_CBC_CMD(msg=False), "what_to_compare": "area"}
        return np.array(estimate_proportions(own, others, **options)["proportions"])

    ours, theirs = (
        timed(lambda: model.fit(components).transform([mixture])[0], 3),
        timed(peer),
    )
    errors = [error(weights, protons, truth) for weights, _ in (ours, theirs)]
    return Result(
        ours[1], theirs[1], 0, f"error {errors[0]:.2f} against its {errors[1]:.2f}"
    )


def rows():
    for name in ("exp3", "exp4", "exp9"):
        yield Row(f"nmr_mixtures {name}", partial(race, name))
