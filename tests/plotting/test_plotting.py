import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from sklearn_kr import (
    DistanceMatrix,
    Grid,
    KRBarycenter,
    KRDistance,
    KRKMeans,
    KRNearestCentroid,
    MassScaler,
    Measure,
    kr_barycenter,
    kr_barycenter_path,
    kr_plan,
)
from sklearn_kr.plotting import (
    plot_barycenter,
    plot_cluster_centers,
    plot_measure,
    plot_path,
    plot_plan,
    plot_selection,
)
from tests.plotting.marks import drawn

TOWNS = DistanceMatrix([[0, 1, 2], [1, 0, 1], [2, 1, 0]])


def stem_tops(ax, label):
    return [segment[1] for segment in drawn(ax, label).get_segments()]


@pytest.mark.parametrize(
    ("mu", "support", "tops", "name"),
    [
        ([0, 2, 1], None, [[1, 2], [2, 1]], "position"),
        ([0, 2, 1], [9, 7, 5], [[7, 2], [5, 1]], "position"),
        ([0, 2, 1], Grid(3, 2, 10), [[12, 2], [14, 1]], "position"),
        ([0, 2, 1], TOWNS, [[1, 2], [2, 1]], "bin"),
        (Measure([4, 6], [2, 1]), None, [[4, 2], [6, 1]], "position"),
    ],
)
def test_measures_on_a_line_are_stems(mu, support, tops, name):
    ax = plot_measure(mu, support=support, label="mu")
    assert_array_equal(stem_tops(ax, "mu"), tops)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (name, "mass")


def test_an_image_lies_at_the_coordinates_of_its_grid():
    image = np.arange(6).reshape(2, 3)
    ax = plot_measure(image, support=Grid((2, 3), (2, 1), (10, 0)), max_mass=8)
    assert_array_equal(ax.images[0].get_array(), image)
    assert_allclose(ax.images[0].get_extent(), [-0.5, 2.5, 13, 9])
    assert ax.images[0].get_clim() == (0, 8)
    assert ax.yaxis_inverted()


def test_a_disc_has_the_area_of_its_mass_on_the_given_axes():
    ax = plt.subplots()[1]
    assert plot_measure(Measure([[0, 1], [2, 3], [4, 5]], [1, 0, 3]), ax=ax) is ax
    assert_array_equal(ax.collections[0].get_offsets(), [[0, 1], [4, 5]])
    small, large = ax.collections[0].get_sizes()
    assert large == pytest.approx(3 * small)


def test_a_plan_between_clouds_shows_what_moves_and_what_does_not():
    mu, nu = Measure([[0, 0], [5, 5]]), Measure([[1, 0], [9, 0]])
    ax = plot_plan(kr_plan(mu, nu, C=1.5), mu, nu)
    assert_array_equal(drawn(ax, "moved").get_segments(), [[[0, 0], [1, 0]]])
    assert_array_equal(drawn(ax, "destroyed").get_offsets(), [[5, 5]])
    assert_array_equal(drawn(ax, "created").get_offsets(), [[9, 0]])


def test_empty_measures_can_be_drawn():
    empty, point = Measure([]), Measure([[1, 2]])
    assert stem_tops(plot_measure(empty, label="mu"), "mu") == []
    ax = plot_plan(kr_plan(empty, point, C=1), empty, point)
    assert_array_equal(drawn(ax, "created").get_offsets(), [[1, 2]])


@pytest.mark.parametrize("support", [None, TOWNS])
def test_a_barycenter_stands_over_the_mean_histogram(support):
    X = [[1, 0, 0], [0, 0, 1]]
    ax = plot_barycenter(kr_barycenter(X, C=4, support=support), X, support=support)
    assert_allclose(stem_tops(ax, "samples"), [[0, 0.5], [2, 0.5]])
    assert_allclose(max(stem_tops(ax, "barycenter"), key=lambda t: t[1]), [1, 1], 0.01)


def test_a_barycenter_is_an_image_only_on_the_bins_of_the_grid():
    X, pixels = np.eye(9)[[0, 2]], Grid((3, 3), origin=0.1)
    fitted = KRBarycenter(C=4, support=pixels).fit(X)
    image = plot_barycenter(fitted, X).images[0].get_array()
    assert_array_equal(image.ravel(), fitted.histogram_)
    fitted.set_params(barycenter_support=Grid((3, 3), spacing=0.5)).fit(X)
    points = drawn(plot_barycenter(fitted, X), "barycenter").get_offsets()
    assert_array_equal(points, fitted.barycenter_.points[:, ::-1])


def test_a_barycenter_of_clouds_lies_over_all_their_points():
    X = [Measure([[0, 0]]), Measure([[2, 2]])]
    ax = plot_barycenter(kr_barycenter(X, C=9, barycenter_support=[[1, 1]]), X)
    assert_array_equal(drawn(ax, "samples").get_offsets(), [[0, 0], [2, 2]])
    assert_array_equal(drawn(ax, "barycenter").get_offsets(), [[1, 1]])


def test_centres_share_one_scale():
    X = np.diag(np.arange(1.0, 7))
    fitted = KRKMeans(6, C=1, support=Grid((2, 3)), random_state=0).fit(X)
    axes = plot_cluster_centers(fitted)
    assert len(axes) == len(axes[0].figure.axes) == 6
    for ax, center in zip(axes, fitted.cluster_centers_, strict=True):
        assert_array_equal(ax.images[0].get_array().ravel(), center)
        assert ax.images[0].get_clim() == (0, fitted.cluster_centers_.max())


def test_centroids_are_named_for_their_classes():
    fitted = KRNearestCentroid(C=1).fit(np.eye(2), ["a", "b"])
    axes = plot_cluster_centers(fitted, axes=plt.subplots(1, 2)[1])
    assert [ax.get_title() for ax in axes] == ["class a", "class b"]
    axes = plot_cluster_centers(fitted, [[0, 1], [0, 2]])
    assert [ax.get_title() for ax in axes] == ["class a (n = 0)", "class b (n = 2)"]
    with pytest.raises(ValueError, match="2 centres, but 1 axes"):
        plot_cluster_centers(fitted, axes=axes[:1])


def test_a_path_is_drawn_in_order_of_C():
    ax = plot_path(kr_barycenter_path([[1, 0, 0], [0, 0, 1], [0, 1, 0]], [4, 0.5]))
    assert_allclose(ax.lines[0].get_xydata(), [[0.5, 0], [4, 1]], atol=0.01)


@pytest.mark.parametrize(
    ("draw", "error", "message"),
    [
        (lambda: plot_measure(Measure([[1, 2, 3]])), ValueError, "mu is 3-D"),
        (lambda: plot_measure([1, -1]), ValueError, "Negative"),
        (lambda: plot_measure([1], max_mass=0), ValueError, "max_mass"),
        (lambda: plot_plan(np.eye(1), [1], [1]), TypeError, "kr_plan"),
        (
            lambda: plot_plan(kr_plan([1], [1], C=1), [1, 0], [1, 0]),
            ValueError,
            "shape",
        ),
        (lambda: plot_barycenter([1, 0]), TypeError, "plot_measure"),
        (lambda: plot_barycenter(KRBarycenter()), NotFittedError, "not fitted"),
        (
            lambda: plot_cluster_centers(KRDistance().fit([[1]])),
            TypeError,
            "no centres",
        ),
        (lambda: plot_measure([1], coordinates=3), ValueError, "coordinates=3"),
        (lambda: plot_measure([1], coordinates=(0, 0)), ValueError, "one or two"),
        (lambda: plot_selection(KRKMeans(1).fit([[1]])), ValueError, '"auto"'),
        (lambda: plot_selection(KRKMeans("auto")), NotFittedError, "not fitted"),
        (lambda: plot_path([1, 2]), TypeError, "kr_barycenter_path"),
    ],
)
def test_bad_input_is_refused_before_a_figure_opens(draw, error, message):
    with pytest.raises(error, match=message):
        draw()
    assert plt.get_fignums() == []


def test_only_this_module_needs_matplotlib_and_it_names_the_extra():
    code = (
        "import sys; sys.modules['matplotlib'] = None; "
        "import sklearn_kr; print('imported'); import sklearn_kr.plotting"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    )
    assert result.stdout == "imported\n"
    assert "extra 'plot'" in result.stderr


def test_a_dense_histogram_is_a_curve_in_the_units_of_its_labels():
    hours = pd.Index(np.arange(24.0), name="hour")
    order = np.random.default_rng(0).permutation(24)
    ax = plot_measure(pd.Series(hours + 1, hours).iloc[order], support="columns")
    assert_array_equal(ax.lines[0].get_xydata(), np.c_[hours, hours + 1])
    assert (ax.get_xlabel(), len(ax.collections)) == ("hour", 0)
    assert not plot_measure(np.arange(240) % 10 == 0).lines


def test_centres_have_their_sizes_and_their_members_spread():
    X = np.random.default_rng(0).uniform(1, 2, (30, 12))
    X[:10, :6] += 9
    model = make_pipeline(MassScaler(), KRKMeans("auto", C=2, random_state=0)).fit(X)
    ax = plot_cluster_centers(model, X)[model[-1].labels_[0]]
    assert ax.get_title().endswith("(n = 10)")
    band = drawn(ax, "middle 80% of samples").get_paths()[0].vertices
    expected = np.quantile(model[0].transform(X[:10])[:, 3], [0.1, 0.9])
    assert_allclose(np.unique(band[band[:, 0] == 3, 1]), expected)
    assert len(ax.figure.legends) == 1
    curve = plot_selection(model).lines[0].get_xydata()
    assert dict(curve.tolist()) == model[-1].silhouettes_


def test_coordinates_choose_the_axes_of_a_cloud():
    cloud = Measure(pd.DataFrame({"a": [1, 2], "b": [3, 4], "c": [5, 6]}))
    model = KRKMeans(1, C=1).fit([cloud])
    for chosen in (("c", "a"), (2, 0)):
        for ax in (
            plot_measure(cloud, label="centre", coordinates=chosen),
            plot_cluster_centers(model, [cloud], coordinates=chosen)[0],
            plot_plan(model.explain([cloud])[0], coordinates=chosen),
        ):
            assert_array_equal(drawn(ax, "centre").get_offsets(), [[5, 1], [6, 2]])
            assert (ax.get_xlabel(), ax.get_ylabel()) == ("c", "a")
