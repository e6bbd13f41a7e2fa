import pytest
from sklearn.base import clone
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_kr import (
    KRBarycenter,
    KRDistance,
    KREmbedding,
    KRKernel,
    KRKMeans,
    KRMiniBatchKMeans,
    KRNearestCentroid,
    KRUnmixing,
    MassScaler,
)

ESTIMATORS = [
    MassScaler(),
    MassScaler(power=0.5, clip=True),
    KRDistance(),
    KRKernel(),
    KREmbedding(),
    KRUnmixing(),
    KRBarycenter(),
    KRNearestCentroid(),
    KRKMeans(2, tol=0.02),
    KRMiniBatchKMeans(2, tol=0.02, batch_size=24),
]


def expected_failures(estimator):
    if isinstance(estimator, KRNearestCentroid):
        return {
            "check_decision_proba_consistency": (
                "it feeds negative values whatever the tags say; see test_two_classes_"
                "rank_alike in tests/estimators/test_probabilities.py"
            )
        }
    if not isinstance(estimator, KRKMeans | KRMiniBatchKMeans):
        return {}
    seeds = (
        "repeating a sample changes the random draws, as in KMeans; see "
        "test_weights_act_as_repeats in tests/clustering/test_kmeans.py"
    )
    failures = {
        "check_clustering": (
            "it feeds negative values whatever the tags say; see "
            "test_separate_groups_are_found in tests/clustering/test_kmeans.py"
        )
    }
    failures["check_estimator_sparse_array"] = failures[
        "check_estimator_sparse_matrix"
    ] = (
        "it takes whatever has predict_proba for a classifier; see "
        "test_every_sparse_format_works in tests/estimators/test_probabilities.py"
    )
    failures["check_sample_weight_equivalence_on_dense_data"] = seeds
    failures["check_sample_weight_equivalence_on_sparse_data"] = seeds
    return failures


# Not strict, since checks of sample weights pass whenever the draws happen to agree.
@parametrize_with_checks(
    ESTIMATORS, expected_failed_checks=expected_failures, xfail_strict=False
)
def test_scikit_learn_check(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_column_names_are_checked(estimator):
    name = type(estimator).__name__
    estimator_checks.check_dataframe_column_names_consistency(name, clone(estimator))


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.parametrize(
    "check",
    [
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_set_output_transform_polars",
    ],
)
def test_output_names_and_containers(estimator, check):
    getattr(estimator_checks, check)(type(estimator).__name__, clone(estimator))
