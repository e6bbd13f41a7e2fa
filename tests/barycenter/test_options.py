import numpy as np
import pytest

from sklearn_kr import (
    DistanceMatrix,
    Grid,
    Measure,
    Tree,
    ghk_barycenter,
    hk_barycenter,
    kr_barycenter,
    kr_barycenter_path,
)

CLOUDS = [Measure([[0, 0]]), Measure([[1, 1]])]
MATRIX = DistanceMatrix(1 - np.eye(3))
STAR = Tree([3, 3, 3, -1], [1, 1, 1, 0])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "fast"}, "method must be one of"),
        ({"tol": np.nan}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"reg": 0}, "reg must be"),
        ({"n_init": 1.5}, "n_init must be"),
        ({"certify": "yes"}, "certify must be"),
        ({"sample_weight": [0, 0, 0]}, "sample_weight is zero"),
        ({"X": np.diag([1, 2, 3]), "C": np.inf}, "equal total masses"),
        ({"X": CLOUDS, "method": "fixed"}, "needs barycenter_support"),
        ({"X": CLOUDS, "barycenter_support": Grid(4)}, "is 1-D, but the data is 2-D"),
        ({"barycenter_support": []}, "barycenter_support is empty"),
        ({"barycenter_support": [0, np.nan]}, "barycenter_support"),
        ({"barycenter_support": MATRIX}, "the data has coordinates"),
        ({"barycenter_support": Grid(3, periodic=True)}, "periodic"),
        ({"method": "multiscale"}, "refines a grid"),
        ({"method": "free", "barycenter_support": [0]}, "takes no barycenter_support"),
        ({"method": "free", "support": MATRIX}, "needs coordinates"),
        ({"support": MATRIX, "barycenter_support": [3]}, "from 0 to 2"),
        ({"support": MATRIX, "barycenter_support": [0.5]}, "integer index"),
        (
            {"support": STAR, "barycenter_support": Tree([3, 3, 3, -1], [1, 2, 1, 0])},
            "same parent and branch_length",
        ),
        (
            {
                "X": np.random.default_rng(0).random((3, 300)),
                "method": "exact",
                "C": 300,
                "barycenter_support": Grid(300),
            },
            "Use method='fixed'",
        ),
    ],
)
def test_bad_options_name_their_cause(settings, message):
    with pytest.raises(ValueError, match=message):
        kr_barycenter(**{"X": np.eye(3), "C": 2, **settings})


@pytest.mark.parametrize("Cs", [[], 2, [[1, 2]], [1, -1], [1, np.nan]])
def test_path_refuses_bad_Cs(Cs):
    with pytest.raises(ValueError, match=r"Cs? must be"):
        kr_barycenter_path(np.eye(3), Cs)


def test_hellinger_parameters_are_checked():
    with pytest.raises(ValueError, match="lam must be greater than 0"):
        ghk_barycenter(np.eye(3), lam=0)
    with pytest.raises(ValueError, match="sigma must be finite"):
        hk_barycenter(np.eye(3), sigma=np.inf)
    with pytest.raises(ValueError, match="Lower lam or raise reg"):
        ghk_barycenter(np.eye(3), lam=1e15)


def test_auto_is_fixed_wherever_there_is_a_support():
    assert kr_barycenter(np.eye(3), C=3).histogram.shape == (3,)
    assert kr_barycenter(CLOUDS, C=3, random_state=0).histogram is None
    on_grid = kr_barycenter(CLOUDS, C=3, barycenter_support=Grid((3, 3), 0.5))
    assert on_grid.histogram.argmax() == 4


@pytest.mark.parametrize("method", ["fixed", "scaling"])
def test_progress_shows_only_when_asked(method, capsys):
    kr_barycenter(np.eye(3), method=method, C=3)
    assert capsys.readouterr().err == ""
    kr_barycenter(np.eye(3), method=method, C=3, verbose=1)
    assert "iteration" in capsys.readouterr().err
