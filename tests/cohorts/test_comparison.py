import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from sklearn_kr import Axes, Grid, MassScaler, Measure, Tree, compare_groups
from sklearn_kr._cohorts.permutations import Design, standard_scores

BINS = np.arange(120.0)
PEAKS = np.array([20, 60, 100])
Y = np.repeat([0, 1], 15)


def spectra(y=Y, heights=(1, 1, 1), shifts=(0, 0, 0), seed=0):
    """Three drifting peaks, which have these heights and shifts in group 1."""
    rng = np.random.default_rng(seed)
    is_changed = (y == 1)[:, None]
    places = rng.normal(PEAKS + is_changed * shifts, 2)
    sizes = rng.lognormal(0, 0.15, places.shape) * np.where(is_changed, heights, 1)
    shapes = np.exp(-((BINS - places[..., None]) ** 2) / 4)
    return rng.poisson(100 * (sizes[..., None] * shapes).sum(axis=1))


def cells(sizes, odds=(1, 1, 1), d=10, seed=0):
    """Three cell types, with these odds in the second half of the patients."""
    rng = np.random.default_rng(seed)
    types = 10 * np.eye(3, d)
    y = np.repeat([0, 1], len(sizes) // 2)
    shares = np.where(y[:, None], odds, 1.0)
    clouds = [
        Measure(rng.normal(types[rng.choice(3, n, p=own / own.sum())]))
        for n, own in zip(sizes, shares, strict=True)
    ]
    return MassScaler().fit_transform(clouds), y


def peaks_at(table, column):
    positions = table["position"][table[column] <= 0.01]
    return set(np.abs(positions[:, None] - PEAKS).argmin(axis=1).tolist())


@pytest.mark.parametrize("seed", range(3))
def test_a_higher_peak_is_told_from_a_moved_one(seed):
    X = spectra(heights=(1.6, 1, 1), shifts=(0, 0, 5), seed=seed)
    found = compare_groups(X, Y, random_state=0)
    table = found.table()
    assert peaks_at(table, "p_mass") == {0}
    assert peaks_at(table, "p_shift") == {2}
    assert found.pvalue == pytest.approx(0.001)
    at = pd.DataFrame(table).set_index("position")
    assert at.mass_1[20] / at.mass_0[20] == pytest.approx(1.6, abs=0.2)
    assert at.shift_1[102] - at.shift_0[102] == pytest.approx(5, abs=1.7)


def test_the_statistic_is_that_of_welch(monkeypatch):
    monkeypatch.setattr("sklearn_kr._cohorts.permutations._VARIANCE_FLOOR", 0)
    rng = np.random.RandomState(0)
    y = np.repeat([0, 1], [5, 9])
    values = rng.normal(0, 1 + y)
    design = Design.draw(y, 0 * y, 50, rng)
    expected = [
        stats.ttest_ind(values[own == 0], values[own == 1], equal_var=False).statistic
        for own in design.labels
    ]
    found = standard_scores(design, values[:, None, None], np.ones(1))
    assert_allclose(found[:, 0], stats.zscore(np.abs(expected)), atol=1e-9)


def unequal_groups(seed):
    y = np.repeat([0, 1], [4, 16])
    return spectra(y, seed=seed), y, None


def unbalanced_batches(seed):
    # The batches differ, and each has mostly one group.
    batch = np.repeat([0, 1], 10)
    y = np.repeat([0, 1, 0, 1], [8, 2, 2, 8])
    return spectra(batch, (2, 1, 1), (0, 6, 0), seed), y, batch


def unequal_clouds(seed):
    return *cells(np.repeat([40, 160], 8), seed=seed), None


@pytest.mark.slow
@pytest.mark.parametrize("make", [unequal_groups, unbalanced_batches, unequal_clouds])
def test_p_values_hold(make):
    p_values = []
    for seed in range(200):
        X, y, strata = make(seed)
        given = {"strata": strata, "n_permutations": 199, "random_state": seed}
        p_values.append(compare_groups(X, y, **given).pvalue)
    assert np.mean(np.array(p_values) <= 0.05) <= 0.1
    assert 0.4 < np.mean(p_values) < 0.6


def test_strata_remove_what_matched_samples_share():
    X, y, batch = unbalanced_batches(0)
    assert compare_groups(X, y, random_state=0).pvalue < 0.1
    assert compare_groups(X, y, strata=batch, random_state=0).pvalue > 0.2
    before = spectra(np.zeros(12, int))
    after = before * np.where(BINS < 40, 1.05, 1)
    given = np.vstack([before, after]), np.repeat([0, 1], 12)
    assert compare_groups(*given, random_state=0).pvalue > 0.5
    pairs = np.tile(np.arange(12), 2)
    assert compare_groups(*given, strata=pairs, random_state=0).pvalue < 0.01


def test_no_choice_looks_at_the_groups():
    X, y = cells(np.full(12, 200), (3, 1, 1))
    found = compare_groups(X, y, random_state=0)
    other = compare_groups(X, np.arange(12) % 3, random_state=0)
    assert other.C == found.C
    assert_array_equal(other.table()["x0"], found.table()["x0"])


def test_a_commoner_cell_type_has_not_moved():
    X, y = cells(np.full(20, 700), (3, 1, 1))
    table = pd.DataFrame(compare_groups(X, y, random_state=0).table())
    assert len(table) == 100
    own = table[table.x0 > 5]
    assert (own.p_mass < 0.01).all()
    assert own.mass_1.sum() == pytest.approx(0.6, abs=0.02)
    assert (table.p_shift > 0.05).all()


def test_small_clouds_keep_their_points_and_names():
    rng = np.random.default_rng(0)
    points = rng.normal([[0, 0], [9, 9]], 0.3, (30, 2, 2))
    points[Y == 1, 1] += [1, 0]
    X = [Measure(pd.DataFrame(own, columns=["east", "north"])) for own in points]
    found = compare_groups(X, Y, C=5, random_state=0)
    is_second = found.table()["north"] > 5
    assert_array_equal(found.p_shift < 0.01, is_second)
    expected = points[Y == 1, 1].mean(axis=0) - points[Y == 0, 1].mean(axis=0)
    assert_allclose(
        np.diff(found.shifts, axis=0)[0, is_second] - expected, 0, atol=0.01
    )


def test_a_shift_on_a_circle_goes_the_short_way():
    X = np.eye(24)[np.where(Y, 1, 23)]
    given = {"support": np.arange(24) * 15, "ground_metric": Axes(period=360)}
    table = compare_groups(X, Y, C=120, random_state=0, **given).table()
    assert_allclose(table["shift_1"] - table["shift_0"], 30)
    assert (table["p_shift"] < 0.01).all()
    assert (table["p_mass"] == 1).all()


def test_shifts_on_a_grid_have_its_units():
    X = np.zeros((30, 4, 5))
    X[np.arange(30), 1, 1 + Y] = 1
    found = compare_groups(X, Y, C=9, support=Grid((4, 5), spacing=(1, 2)))
    assert_allclose(np.diff(found.shifts, axis=0)[0], [[0, 2]] * 2, atol=1e-12)


def test_a_tree_has_labels_and_no_shifts():
    tree = Tree.from_newick("((a:1,b:1):9,(c:1,d:1):9);")
    rates = np.where(Y[:, None], [60, 60, 20, 20], 20)
    X = pd.DataFrame(np.random.default_rng(0).poisson(rates), columns=list("badc"))
    found = compare_groups(X, np.array(["sick", "well"])[Y], support=tree, C=5)
    table = found.table()
    assert list(table) == ["label", "bin", "mass_sick", "mass_well", "p_mass"]
    assert set(table["label"][table["p_mass"] < 0.002]) == {"a", "b"}
    assert found.shifts is None


def test_three_groups():
    y = np.arange(36) % 3
    table = compare_groups(spectra(y, shifts=(0, 6, 0)), y, random_state=0).table()
    assert peaks_at(table, "p_shift") == {1}
    assert "shift_2" in table


def test_results_do_not_depend_on_workers_container_or_storage():
    X = spectra(heights=(1.2, 1, 1))
    found = compare_groups(X, Y, n_permutations=4999, random_state=0)
    other = compare_groups(
        sparse.csr_array(X), Y, n_permutations=4999, random_state=0, n_jobs=2
    )
    for name, column in pickle.loads(pickle.dumps(other)).table().items():
        assert_array_equal(column, found.table()[name])


@pytest.mark.parametrize(
    "X", [np.ones((4, 1)), np.ones((4, 5)), [Measure([[1, 2]])] * 4]
)
def test_identical_samples_do_not_differ(X):
    assert compare_groups(X, [0, 0, 1, 1]).pvalue == 1


def test_empty_samples_have_less_mass():
    X = [Measure([1, 2]) if group else Measure([]) for group in Y]
    found = compare_groups(X, Y, random_state=0)
    assert (found.p_mass < 0.01).all()
    assert (found.p_shift == 1).all()


def test_progress_is_shown(capsys):
    compare_groups(spectra(), Y, verbose=1)
    assert "Permutations" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("y", "given", "message"),
    [
        ([1, 1, 1, 1], {}, "only the group 1"),
        (list("aaab"), {}, r"\['b'\] have only one sample"),
        (["a", None, "b", "b"], {}, "no label for 1"),
        ([0, np.nan, 1, 1], {}, "first for sample 1"),
        (pd.array(["a", "a", "b", pd.NA]), {}, "no label"),
        ([0, 0, 1], {}, "4 samples"),
        ([0, 0, "a", "a"], {}, "mixes"),
        ([0, 0, 1, 1], {"strata": [0, 0, 1, 1]}, "No stratum holds two"),
        ([0, 0, 1, 1], {"n_permutations": 0}, "n_permutations"),
        ([0, 0, 1, 1], {"n_permutations": 10**12}, "permutations"),
        ([0, 0, 1, 1], {"C": "full"}, "C"),
    ],
)
def test_bad_input_is_refused(y, given, message):
    with pytest.raises((ValueError, MemoryError), match=message):
        compare_groups(np.eye(4), y, **given)


def test_labels_in_another_order_are_refused():
    X = pd.DataFrame(np.eye(4), index=list("abcd"))
    with pytest.raises(ValueError, match="different orders"):
        compare_groups(X, pd.Series([0, 0, 1, 1], list("dcba")))
