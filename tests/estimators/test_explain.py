"""`explain`, and the tables of plans."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import sklearn_kr as kr

RNG = np.random.default_rng(0)
X = RNG.uniform(0.5, 2, (8, 6)) * (RNG.random((8, 6)) < 0.7)
X[5] = 0
TREE = kr.Tree.from_newick("((a:1,b:1):1,(c:1,(d:0.5,e:1):1):0.5,f:2);", list("abcdef"))
GROUNDS = {
    "line": {},
    "circle": {"ground_metric": kr.Axes(period=6, scale=0.5)},
    "grid": {"support": kr.Grid((2, 3), origin=7, periodic=(False, True))},
    "marked": {
        "support": kr.Grid((2, 3)),
        "ground_metric": kr.Axes(categorical=[True, False]),
    },
    "sphere": {"support": RNG.uniform(-1, 1, (6, 2)), "ground_metric": "haversine"},
    "cosine": {"support": RNG.normal(size=(6, 3)), "ground_metric": "cosine"},
    "callable": {"ground_metric": lambda x, y: np.abs(x - y.T) ** 0.5},
    "tree": {"support": TREE},
    "matrix": {"support": kr.DistanceMatrix(np.abs(np.c_[:6] - np.r_[:6]) ** 0.5)},
}
MODELS = [
    kr.KRKMeans(2, random_state=0),
    kr.KRMiniBatchKMeans(2, random_state=0),
    kr.KRNearestCentroid(random_state=0),
    kr.KRBarycenter(random_state=0),
]


def check_tables(plan):
    tables = [pd.DataFrame(plan.table(side)) for side in ("mu", "nu")]
    assert sum(table["cost"].sum() for table in tables) == pytest.approx(plan.cost)
    for table, unmatched in zip(tables, (plan.destroyed, plan.created), strict=True):
        assert_allclose(table["moved"] + table["unmatched"], table["mass"], atol=1e-12)
        assert_array_equal(table["unmatched"], unmatched)
    travel = [(table["moved"] * table["shift"]).sum() for table in tables]
    assert travel[0] == pytest.approx(travel[1])
    return tables


@pytest.mark.parametrize("p", [1, 2, 3.5])
@pytest.mark.parametrize("name", GROUNDS)
def test_tables_add_up_on_every_support(name, p):
    mu, nu = X[:2]
    first, second = check_tables(kr.kr_plan(mu, nu, C=2.5, p=p, **GROUNDS[name]))
    assert_array_equal([first["mass"], second["mass"]], X[:2])
    for C in (1e9, np.inf)[: 0 if name == "marked" else 2]:
        check_tables(
            kr.kr_plan(mu / mu.sum(), nu / nu.sum(), C=C, p=p, **GROUNDS[name])
        )


def least_costs(model, data):
    if isinstance(model, kr.KRNearestCentroid):
        return -model.decision_function(data).max(axis=1)
    return model.score_samples(data) ** 2


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", [*GROUNDS, "clouds"])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_plan_leads_from_the_nearest_centre_to_the_sample(model, name):
    points = np.random.default_rng(1).normal(size=(8, 6, 2))
    data = list(map(kr.Measure, points, X)) if name == "clouds" else X
    model = clone(model).set_params(C=2.5, **GROUNDS.get(name, {}))
    plans = model.fit(data, np.arange(8) % 3).explain(data)
    assert_allclose([plan.cost for plan in plans], least_costs(model, data))
    for k, plan in enumerate(pickle.loads(pickle.dumps(plans))):
        table = check_tables(plan)[1]
        assert_array_equal(table["mass"], X[k])
        if name == "clouds":
            assert_array_equal(table[["x0", "x1"]], points[k])


def test_a_shift_has_its_sign_and_the_users_units_on_a_circle():
    hours = pd.Index(["23.5", "0.5", "-12"], name="hour")
    mu, nu = pd.Series([2, 0, 1], hours), pd.Series([0, 1, 0], hours)
    axes = kr.Axes(period=24, scale=3)
    plan = kr.kr_plan(mu, nu, C=4, support="columns", ground_metric=axes)
    assert pl.DataFrame(plan.table()).to_dict(as_series=False) == {
        "label": ["23.5", "0.5", "-12"],
        "hour": [23.5, 0.5, -12],
        "mass": [2, 0, 1],
        "moved": [1, 0, 0],
        "shift": [1, 0, 0],
        "unmatched": [1, 0, 1],
        "cost": [8 + 4.5, 0, 8],
    }
    assert plan.table("nu")["shift"].tolist() == [0, 1, 0]


def test_each_side_has_its_own_labels_or_borrows_them():
    mu, nu = pd.Series({"f": 1, "a": 2}), pd.Series({"b": 2, "c": 0, "a": 1})
    for given, labels in (
        ((mu, nu), ["fa", "bca"]),
        (([1, 2], mu), ["fa", "fa"]),
        ((X[0], nu), ["abcdef", "bca"]),
        (X[:2], ["abcdef", "abcdef"]),
    ):
        plan = kr.kr_plan(*given, C=3, support=TREE)
        assert ["".join(plan.table(side)["label"]) for side in ("mu", "nu")] == labels
    assert "label" not in kr.kr_plan([1], [1], C=1).table()


def test_labels_follow_their_masses_when_columns_come_in_another_order():
    model = kr.KRBarycenter(C=3, support=TREE, barycenter_support=[5, 0]).fit(X)
    table = pd.DataFrame(X, columns=list("abcdef")).iloc[:1, ::-1]
    [plan] = model.explain(table)
    found = pd.DataFrame(plan.table("nu")).set_index("label")["mass"]
    assert found.to_dict() == table.iloc[0].to_dict()
    assert plan.table()["label"].tolist() == ["f", "a"]


def test_coordinates_keep_their_names_beside_the_fixed_columns():
    cloud = kr.Measure(pd.DataFrame({"mass": [7.0], "charge": [2.0]}), [3])
    table = kr.KRKMeans(1, C=1).fit([cloud]).explain([cloud, kr.Measure([])])[1].table()
    assert (table["mass_"], table["charge"], table["mass"]) == (7, 2, 3)


def test_a_table_is_a_copy_and_its_errors_name_the_fix():
    plan = kr.kr_plan([1, 0], [0, 2], C=1)
    plan.table()["mass"][:] = 9
    assert plan.table()["mass"].tolist() == [1, 0]
    with pytest.raises(ValueError, match="side must be one of 'mu', 'nu'"):
        plan.table("sample")
    with pytest.raises(ValueError, match="again with kr_plan"):
        replace(plan).table()
