"""Where groups differ: simulations, and real data

A finding is an adjusted p-value of at most 0.05. The other tests use Welch's t on the
bins, or on the bins smoothed at five widths, with the largest over all of them in each
of 999 permutations. For three groups they use the F statistic.
"""

from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import f_oneway, ttest_ind

import sklearn_kr as kr

from . import data, labelled
from .cohort_data import BINS, PEAKS, cells, spectra
from .fields import best_times
from .harness import OPTIONS, Result, Row

OMITTED = ("peak MiB",)

N_DRAWS = 200
WIDTHS = (1, 2, 4, 8, 16)
ALPHA = 0.05

# A finding this near to the changed peak is at the right place.
NEAR = 20


def bin_p_values(X, y, rng):
    """Return the p-value of each column, adjusted by the largest statistic."""
    X = X[:, (varies := np.ptp(X, axis=0) > 0)]
    groups = np.unique(y, return_inverse=True)[1]
    labels = np.vstack([groups, rng.permuted(np.tile(groups, (999, 1)), axis=1)])
    if groups.max() > 1:
        parts = ([X[own == k] for k in range(groups.max() + 1)] for own in labels)
        statistics = np.array([f_oneway(*own).statistic for own in parts])
    else:
        means, errors = [], 0
        for k, size in enumerate(np.bincount(groups)):
            shares = (labels == k) / size
            means.append(shares @ X)
            errors += (shares @ X**2 - means[k] ** 2) / (size - 1)
        statistics = np.abs(means[0] - means[1]) / np.sqrt(errors)
        welch = ttest_ind(X[groups == 0], X[groups == 1], equal_var=False)
        np.testing.assert_allclose(statistics[0], np.abs(welch.statistic), 1e-5, 1e-9)
    p_values = np.ones(len(varies))
    p_values[varies] = (statistics.max(axis=1)[:, None] >= statistics[0]).mean(axis=0)
    return p_values


def draws():
    return (np.random.default_rng([OPTIONS.seed, 1, k]) for k in range(N_DRAWS))


def on_spectra(column, **changes):
    """Count findings in this column at the changed peak, or any if there is none."""
    found = []
    for rng in draws():
        X, y = spectra(rng, **changes)
        result = kr.compare_groups(X, y, random_state=0)
        table = result.table()
        smoothed = np.hstack([gaussian_filter1d(X, width) for width in WIDTHS])
        others = [
            bin_p_values(own, y, rng).reshape(-1, len(BINS)) for own in (X, smoothed)
        ]
        if column is None:
            found.append([result.pvalue, *(own.min() for own in others)])
        else:
            ours = table[column][np.abs(table["position"] - PEAKS[5]) < NEAR]
            is_near = np.abs(BINS - PEAKS[5]) < NEAR
            found.append([ours.min(), *(own[:, is_near].min() for own in others)])
    ours, single, smooth = np.mean(np.array(found) <= ALPHA, axis=0)
    note = f"{ours:.2f}; single bins {single:.2f}; five widths {smooth:.2f}"
    if column is None:
        return Result(None, None, 0, note, ours <= 0.1, "0.10 at most")
    return Result(None, None, 0, note, ours > smooth, "more than five widths")


def in_batches():
    """Two batches differ in a peak, and each has mostly one group."""
    p_values = []
    for rng in draws():
        X, batch = spectra(rng, height=2, shift=6)
        y = np.repeat([0, 1, 0, 1], [15, 5, 5, 15])
        p_values.append(kr.compare_groups(X, y, strata=batch, random_state=0).pvalue)
    share = np.mean(np.array(p_values) <= ALPHA)
    return Result(None, None, 0, f"{share:.2f}", share <= 0.1, "0.10 at most")


def on_cells(column, **changes):
    p_values = []
    for rng in draws():
        X, y, types = cells(rng, **changes)
        result = kr.compare_groups(X, y, random_state=0)
        table = result.table()
        points = np.column_stack([table[f"x{k}"] for k in range(types.shape[1])])
        nearest = np.linalg.norm(points[:, None] - types, axis=2).argmin(axis=1)
        p_values.append(table[column][nearest == 0].min() if column else result.pvalue)
    share = np.mean(np.array(p_values) <= ALPHA)
    aims = "" if column else "0.10 at most"
    return Result(None, None, 0, f"{share:.2f}", bool(column) or share <= 0.1, aims)


def against_plans(sizes):
    X, y = spectra(data.generator(), sizes)
    C = kr.compare_groups(X, y, random_state=0).C
    mean = X.mean(axis=0)
    seconds = best_times(
        lambda: kr.compare_groups(X, y, random_state=0),
        lambda: [kr.kr_plan(mean, own, C=C) for own in (*X, *X)],
    )
    note = "against two plans for each sample"
    return Result(*seconds, 0, note, seconds[0] <= seconds[1] + 1, "a second more")


def itn():
    """Five markers, after the usual arcsinh; the bins are 100 shared points."""
    arrays = data.load("flow_itn")
    markers = np.arcsinh(arrays["points"][:, 2:7] / 5)
    clouds = [kr.Measure(markers[arrays["sample"] == k]) for k in range(15)]
    clouds = kr.MassScaler().fit_transform(clouds)
    bins = kr.MeasureQuantizer(random_state=0).fit(clouds).histograms(clouds)
    return clouds, arrays["labels"], {}, bins


def seals():
    """One animal of each family; the bins are 0.05 minutes wide."""
    X, y, _, families = labelled.read("fur_seals", "roots", None)
    rows = np.unique(families, return_index=True)[1]
    edges = np.arange(0, 80, 0.05)
    clouds = [X[k] for k in rows]
    bins = [np.histogram(c.points[:, 0], edges, weights=c.masses)[0] for c in clouds]
    return clouds, y[rows], {}, np.array(bins)


def wines():
    """Red against white."""
    X, y, ground, _ = labelled.read("nmr_wine", "normalised", None)
    return X[y != "rose"], y[y != "rose"], ground, X[y != "rose"]


def on_real(read):
    X, y, ground, bins = read()
    found = kr.compare_groups(X, y, random_state=0, **ground)
    single = bin_p_values(bins, y, data.generator())
    note = (
        f"p = {found.pvalue:.3f} at C = {found.C:.2g}; of {len(found.p_mass):,} "
        f"places, {np.sum(found.p_mass <= ALPHA):,} differ in mass and "
        f"{np.sum(found.p_shift <= ALPHA):,} have moved; single bins: "
        f"p = {single.min():.3f}, {np.sum(single <= ALPHA):,} of "
        f"{np.count_nonzero(bins.any(axis=0)):,}"
    )
    return Result(None, None, 0, note)


def rows():
    yield Row("20 and 20 spectra, no difference", partial(on_spectra, None))
    yield Row(
        "8 and 32 spectra, no difference", partial(on_spectra, None, sizes=(8, 32))
    )
    yield Row("batches as strata, no difference", in_batches)
    yield Row("a peak is 40% higher", partial(on_spectra, "p_mass", height=1.4))
    yield Row(
        "a peak has moved by 1.25 drifts", partial(on_spectra, "p_shift", shift=5)
    )
    yield Row("300 cells against 900", partial(on_cells, None, n_cells=(300, 900)))
    yield Row("a type is 2.5 times as common", partial(on_cells, "p_mass", factor=2.5))
    yield Row("a type has moved by 1.5", partial(on_cells, "p_shift", shift=1.5))
    yield Row("time for 40 spectra", partial(against_plans, (20, 20)))
    yield Row("time for 1,000 spectra", partial(against_plans, (500, 500)))
    yield Row("`flow_itn`", partial(on_real, itn))
    yield Row("`fur_seals`", partial(on_real, seals))
    yield Row("`nmr_wine`", partial(on_real, wines))
