"""The barycenter of the training samples, as an estimator."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from .._barycenter.methods import solve_barycenter
from .._barycenter.problem import Problem
from .._clustering.scores import reference_locations, structure_explained
from .._common.arguments import RULES_FOR_C
from .._common.messages import warn_caller
from .._common.public import public
from .._common.types import Floats
from .._functions.results import to_result
from .._measures.packed import Measures
from .._selection.kept_mass import FULL, kept_share, solve_full
from .._transport.engine import Transport
from .._validation.forms import check_sample_weight
from .._validation.options import check_options
from .base import atomic, executed
from .centered import CenteredEstimator
from .partitioned import by_partition
from .storage import restore_measures, store_measures

# A C that was chosen by a rule gets a warning if the barycenter keeps less than this
# share of the samples' median mass.
_LEAST_SHARE = 0.75


@public
class KRBarycenter(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, CenteredEstimator
):
    """Summarise histograms or point clouds by their KR barycenter.

    It is the non-negative measure `b`, of any total mass, with the least::

        sum w[i] * kr_distance(b, X[i]) ** p

    where the weights `w` are scaled to a sum of 1.

    Parameters
    ----------
    method : {"auto", "fixed", "free", "exact", "multiscale", "scaling"}, default="auto"
        "fixed" finds masses on `barycenter_support`, and "multiscale" does so from
        coarse to fine on a `Grid`. "scaling" is their smooth, entropic approximation.
        "free" finds positions too. "exact" proves optimality, on small inputs only.
        "auto" is "fixed" if there is a support, and otherwise "free".
    C : float, "auto", "scale" or "full", default="full"
        The farthest that mass moves, in the units of the ground distance. `np.inf`
        gives the Wasserstein distance, and needs equal total masses. "auto" is
        :func:`select_C` on the training data. "scale" is the larger of a tenth of its
        diameter and twice its median spacing.
        "full" doubles "auto" until the barycenter keeps nine tenths of the samples'
        lower median mass. The other two warn if it keeps less than three quarters.
    p : float, default=2
        The exponent of the ground distance, at least 1.
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie. By default, labels such as 1.2, "400nm" or
        "5-9" are the positions, and other bins lie at 0, 1, 2, ...; "columns" insists
        on such labels. An array of shape (n_bins,) or (n_bins, d) gives coordinates.
        If the bins have names, labelled data is matched to them.
    ground_metric : str, Axes or callable, default="euclidean"
        The distance between coordinates: "euclidean", "cityblock", "chebyshev",
        "cosine", "haversine", an :class:`Axes`, or a callable `(x, y) -> matrix`.
    barycenter_support : array-like, Grid or Tree, default=None
        Where the barycenter may have mass; by default the histograms' own bins. Give a
        `Grid` or coordinates. On a `Tree` or `DistanceMatrix`, give the indices of some
        bins, or the same tree with other `nodes`.
    tol : float, default=1e-3
        The relative gap between the objective and its lower bound at which to stop.
        For "scaling" it is the relative error of the marginals.
    max_iter : int, default=None
        The limit on iterations: by default 100 for "free", and otherwise 20,000.
    reg : float, default=None
        The strength of the smoothing of "scaling", in the units of `C ** p`. By default
        it blurs over about one bin, and less if C is only a few bins.
    n_init : int or "auto", default=1
        The number of starts of "free". The best result is kept. "auto" is 1, as it is
        for the seeded starts of k-means.
    certify : bool, default=False
        Whether "free" works toward a gap of `tol` over all of space, which takes
        longer. Otherwise its lower bound is a cheap one.
    random_state : int, RandomState or None, default=None
        Seeds the starts of "free".
    n_jobs : int, default=None
        The number of joblib workers, threads by default; -1 uses all cores. Results do
        not depend on it.
    verbose : int, default=0
        1 shows a progress bar.

    Attributes
    ----------
    barycenter_ : Measure or None
        The barycenter's atoms, or None if the support has no coordinates.
    histogram_ : ndarray of shape (n_bins,) or None
        Its masses on the fixed support that it was solved on, or None if there is none.
        They are in the order of the columns of `X`, or of `barycenter_support`.
    mass_ : float
        Its total mass.
    objective_ : float
        The weighted mean cost from the barycenter to the samples.
    lower_bound_ : float
        A proof, never an estimate: nothing in the method's search space has a smaller
        objective.
    n_iter_ : int
        The number of iterations.
    C_ : float
        The value of `C` in use.
    n_features_in_ : int
        The number of bins. Only for histograms.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the bins. Only if `X` has column names that are all strings.

    See Also
    --------
    kr_barycenter : The same as a function.

    References
    ----------
    F. Heinemann, M. Klatt and A. Munk (2023). Kantorovich-Rubinstein distance and
    barycenter for finitely supported measures: foundations and algorithms. Applied
    Mathematics & Optimization 87, article 4. doi:10.1007/s00245-022-09911-x

    L. Chizat, G. Peyré, B. Schmitzer and F.-X. Vialard (2018). Scaling algorithms for
    unbalanced optimal transport problems. Mathematics of Computation 87.

    Examples
    --------
    >>> from sklearn_kr import KRBarycenter
    >>> peaks = [[2, 0, 0, 0, 0], [0, 0, 2, 0, 0], [0, 2, 0, 0, 9]]
    >>> KRBarycenter(C=2.5).fit(peaks).histogram_.round(1)
    array([0., 2., 0., 0., 0.])
    """

    _center_title = "barycenter"

    _rules_for_C = ("full", *RULES_FOR_C)

    _rule_that_keeps_mass = "full"

    def __init__(
        self,
        method: str = "auto",
        *,
        C: float | str = "full",
        p: float = 2,
        support: Any = None,
        ground_metric: Any = "euclidean",
        barycenter_support: Any = None,
        tol: float = 1e-3,
        max_iter: int | None = None,
        reg: float | None = None,
        n_init: int | str = 1,
        certify: bool = False,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.method = method
        self.C = C
        self.p = p
        self.support = support
        self.ground_metric = ground_metric
        self.barycenter_support = barycenter_support
        self.tol = tol
        self.max_iter = max_iter
        self.reg = reg
        self.n_init = n_init
        self.certify = certify
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @atomic
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Compute the barycenter, and warn if the method stops at `max_iter`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
            stack of shape `(n_samples, *shape)`.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples; equal by default.

        Returns
        -------
        self
            The fitted estimator.
        """
        samples, weights, transport = self._weighted_fit_input(X, sample_weight)
        options = check_options(
            samples,
            transport.space,
            self.support,
            self._layout(),
            method=self.method,
            barycenter_support=self.barycenter_support,
            tol=self.tol,
            max_iter=self.max_iter,
            reg=self.reg,
            n_init=self.n_init,
            certify=self.certify,
            random_state=self.random_state,
        )
        problem = Problem.of(samples, weights, transport)
        if self.C == "full":
            problem, solution = solve_full(problem, options)
            self.C_ = problem.transport.C
        else:
            solution = solve_barycenter(problem, options)
        if isinstance(self.C, str):
            self._warn_of_lost_mass(
                kept_share(solution.center, problem.measures.totals, problem.weights)
            )
        result = to_result(solution, transport.space, options, self._layout())
        self.barycenter_, self.histogram_ = result.measure, result.histogram
        self.mass_ = float(solution.center.totals[0])
        self.objective_, self.lower_bound_ = result.objective, result.lower_bound
        self.n_iter_ = max(result.n_iter, 1)
        self._center_ = store_measures(solution.center)
        self._places_ = reference_locations(problem, solution.center)
        return self

    def _warn_of_lost_mass(self, share: float) -> None:
        """Say so if the mass of the barycenter is an effect of the rule for C."""
        if share >= (FULL if self.C == "full" else _LEAST_SHARE):
            return
        warn_caller(
            f"C={self.C!r} chose C={self.C_:g}, at which the barycenter keeps only "
            f"{share:.0%} of the samples' median mass. {self._why_drained()}"
        )

    def _with_centers(self, X: Any) -> tuple[Measures, list[Measures], Transport]:
        samples, transport = self._new_input(X)
        return samples, [self._center_beside(samples)], transport

    @property
    def _n_features_out(self) -> int:
        return len(self._center_["indptr"]) - 1

    def _center_beside(self, samples: Measures) -> Measures:
        is_fixed = self.histogram_ is not None
        locations = np.array(self._places_) if is_fixed else samples.locations
        return restore_measures(self._center_, locations)

    def _distances(self, X: Any) -> Floats:
        samples, transport = self._new_input(X)
        return transport.distance_matrix(samples, self._center_beside(samples))

    @by_partition
    def transform(self, X: Any) -> Floats:
        """Compute the KR distance from each sample to the barycenter.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.

        Returns
        -------
        ndarray of shape (n_samples, 1)
            The distances, not their p-th powers.
        """
        return self._distances(X)

    @by_partition
    def score_samples(self, X: Any) -> Floats:
        """Compute how typical each sample is: the lower, the more of an outlier.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.

        Returns
        -------
        ndarray of shape (n_samples,)
            The negative KR distance to the barycenter.
        """
        return 0.0 - self._distances(X)[:, 0]

    @executed
    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Compute how much of the samples' structure the barycenter explains.

        Let `u` be the mass of the barycenter `b` spread evenly over its support, or
        over the bounding box of the training point clouds. The score is::

            sum (cost(x, u) - cost(x, b)) / sum C**p / 2 * (mass(x) + mass(b))

        It is 0 for an empty barycenter and tends to 0 for large `C`, so unlike the
        objective it can be compared between values of `C`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            Samples in the same form as the training data.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples; equal by default.

        Returns
        -------
        float
            The structure explained, from -1 to 1; higher is better.
        """
        samples, transport = self._new_input(X)
        weights = check_sample_weight(sample_weight, len(samples), X)
        problem = Problem.of(samples, weights, transport)
        center = self._center_beside(samples)
        return structure_explained(problem, center, np.array(self._places_))
