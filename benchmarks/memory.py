"""Memory at ten times the input.

What a fit allocates at most, without its input and imports, is compared with that on a
tenth of the samples or bins.
"""

from functools import partial

from . import data
from .fits import barycenter, kmeans
from .harness import Result, Row
from .stopwatch import run_within, traced_peak


def growth(fit, make, size):
    """Compare what a fit allocates on `make(size)` and on `make(10 * size)`."""
    small = traced_peak(partial(fit, *make(size)))
    limit = 600  # seconds
    trace = partial(traced_peak, partial(fit, *make(10 * size)))
    large = run_within(trace, limit, repeat_under=0)
    if large.value is None:
        return Result(note=f"unfinished after {limit:g} s", ok=False)
    note = (
        f"the fit allocates {large.value:.0f} MiB at most, {large.value / small:.1f} "
        "times as much as on a tenth"
    )
    warns = "".join(f"; **warns: {message}**" for message in large.warnings)
    return Result(
        note=note + warns, aims="10 times", ok=large.value <= 10 * small and not warns
    )


def rows():
    spectra = data.smooth_spectra
    three, five, ten = (partial(kmeans, k) for k in (3, 5, 10))
    for name, fit, make, size in (
        ("k = 3, 120 x 20,000 spectra", three, lambda m: spectra(120, m, 3), 2000),
        ("k = 3, 1,200 x 2,000 spectra", three, lambda n: spectra(n, 2000, 3), 120),
        ("k = 10, 5,000 MNIST images", ten, data.handwriting, 500),
        ("k = 3, 10,000 cells a patient", three, data.cells, 1000),
        ("k = 5, 1,000 documents", five, data.documents, 100),
        (
            "barycenter, 20 x 20,000",
            barycenter,
            lambda m: spectra(20, m, C=m / 10),
            2000,
        ),
        ("barycenter, 1,500 x 500", barycenter, lambda n: spectra(n, 500, C=50), 150),
    ):
        yield Row(name, partial(growth, fit, make, size))
