"""Pickles of earlier releases still load and give the same results.

`python -m tests.estimators.test_stored` writes the file for a new format. The files of
older formats stay.
"""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import sklearn_kr as kr
from sklearn_kr._estimators.base import FORMAT_VERSION
from tests.samples import bumps, clouds

FOLDER = Path(__file__).parent / "stored"


def output(model, X):
    return model.transform(X) if hasattr(model, "transform") else model.predict(X)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_stored_estimators_give_their_results(version):
    stored = pickle.loads((FOLDER / f"format_{version}.pickle").read_bytes())
    assert len(stored) >= 10
    for model, X, expected in stored:
        assert_allclose(output(model, X), expected, rtol=1e-9)
        assert clone(model).get_params() == model.get_params()
        if hasattr(model, "partial_fit"):
            steps = model.n_steps_
            assert model.partial_fit(X).n_steps_ == steps + 1


if __name__ == "__main__":
    cases = []
    for make, support in ((bumps, kr.Grid((6, 3))), (clouds, None)):
        ground = {"C": 3, "support": support}
        for model in (
            kr.KRDistance(**ground),
            kr.KRBarycenter(random_state=0, **ground),
            kr.KRKMeans(3, random_state=0, **ground),
            kr.KRMiniBatchKMeans(3, random_state=0, **ground),
            kr.KRNearestCentroid(random_state=0, **ground),
        ):
            new = make(3, seed=1)[0]
            cases.append((model.fit(*make(6)), new, output(model, new)))
    FOLDER.mkdir(exist_ok=True)
    with (FOLDER / f"format_{FORMAT_VERSION}.pickle").open("xb") as file:
        pickle.dump(cases, file, protocol=4)
