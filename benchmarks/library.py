"""Searching a library of spectra, against Flash entropy search

Both sides find the best match of 500 queries among 7,500 spectra of `massbank_msms`,
with peaks matching within 0.02 m/z, and times are for one query. The peer is the open
search of `ms_entropy`, on spectra that it has cleaned beforehand. The two similarities
differ, so each side is checked against its own function for single pairs.
"""

from functools import partial

import numpy as np
from numpy.testing import assert_allclose

import sklearn_kr as kr

from . import data
from .fields import best_times, peer
from .harness import Result, Row

OMITTED = ("peak MiB",)

N_QUERIES = 500
N_SPECTRA = 7500

# The queries that are checked against all spectra.
N_CHECKED = 10


def flash_search(library, queries, tolerance):
    """Return a function that gives the best match of each query, and check it."""
    entropy = peer("ms_entropy")
    search = entropy.FlashEntropySearch(max_ms2_tolerance_in_da=tolerance)
    cleaning = {"noise_threshold": 0, "precursor_ions_removal_da": None}

    def peaks(spectrum):
        # It weighs the intensities itself, so it gets them without our roots.
        return np.column_stack([spectrum.points, spectrum.masses**2]).astype(np.float32)

    records = [{"precursor_mz": 0.0, "peaks": peaks(own)} for own in library]
    records = search.build_index(records, **cleaning)
    cleaned = [
        search.clean_spectrum_for_search(0.0, peaks(q), **cleaning) for q in queries
    ]
    for query in cleaned[:N_CHECKED]:
        scores = search.open_search(query, tolerance)
        best = records[scores.argmax()]["peaks"]
        single = entropy.calculate_entropy_similarity(
            query, best, tolerance, clean_spectra=False
        )
        assert_allclose(scores.max(), single, atol=1e-3)
    return lambda: [search.open_search(own, tolerance).argmax() for own in cleaned]


def against_flash(per_call):
    library, queries, ground = data.mass_spectra(N_QUERIES)
    library = library[:N_SPECTRA]
    search = kr.KRNeighborsTransformer(1, **ground).fit(library)

    def ours():
        starts = range(0, N_QUERIES, per_call)
        return np.vstack(
            [search.kneighbors(queries[i : i + per_call])[0] for i in starts]
        )

    matrix = kr.pairwise_kr_distances(queries[:N_CHECKED], library, **ground)
    assert_allclose(ours()[:N_CHECKED, 0], matrix.min(axis=1), 1e-9)
    seconds = best_times(ours, flash_search(library, queries, ground["C"]))
    return Result(*np.divide(seconds, N_QUERIES))


def rows():
    yield Row("all queries in one call", partial(against_flash, N_QUERIES), 2)
    yield Row("one query a call", partial(against_flash, 1), 1)
