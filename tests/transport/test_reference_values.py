"""Costs that other projects state, from the folder named by SKLEARN_KR_DATA."""

import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_kr import DistanceMatrix, Grid, Measure, kr_distance, kr_plan


@pytest.mark.parametrize("solver", ["auto", "lift", "plan"])
def test_outside_cases(data_folder, solver):
    cases = json.loads((data_folder / "cases" / "outside.json").read_text())
    assert cases
    for case in cases:
        pair, options = (case["a"], case["b"]), {"C": case["C"], "p": case["p"]}
        if case["ground"] is None:
            pair = Measure(case["x"], case["a"]), Measure(case["y"], case["b"])
        else:
            options["support"] = DistanceMatrix(case["ground"])
        if solver == "plan":
            cost = kr_plan(*pair, **options).cost
        else:
            cost = kr_distance(*pair, solver, **options) ** case["p"]
        assert_allclose(cost, case["uot"], case["rtol"], err_msg=case["source"])


@pytest.mark.parametrize(
    ("width", "stride"),
    [(32, 15), (64, 45), pytest.param(128, 45, marks=pytest.mark.slow)],
)
def test_published_dotmark_costs(data_folder, load_data, width, stride):
    data, grid = load_data(f"dotmark{width}"), Grid((width, width))
    with (data_folder / "data" / "dotmark_published.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if int(row["resolution"]) == width]
    assert rows
    for row in rows[::stride]:
        images = data["images"][data["classes"] == row["class"]] + 1
        a, b = images[int(row["i"]) - 1], images[int(row["j"]) - 1]
        cost = kr_distance(a, b, C=np.inf, support=grid) ** 2
        assert float(f"{cost:.3g}") == float(row["cost"]), row
