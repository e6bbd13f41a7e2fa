"""How much of each known component is in a mixture."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._common.arguments import check_number
from .._common.execution import inner_bars
from .._common.messages import warn_caller
from .._common.public import public
from .._common.types import Floats
from .._functions.plans import KRPlan
from .._geometry.space import Space
from .._measures.numbers import as_floats, check_masses
from .._measures.packed import Measures
from .._measures.tables import column_names, row_names
from .._selection.axis import axis_C
from .._transport.engine import Transport
from .._unmixing.library import pooled, weighted_sums
from .._unmixing.solver import require_room, unmix
from .._validation.classes import check_classes
from .base import atomic, executed
from .centered import ExplainingEstimator
from .partitioned import by_partition
from .storage import import_centers


@public
class KRUnmixing(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ExplainingEstimator
):
    """Find how much of each known component is in a mixture whose peaks may shift.

    `fit` takes the pure components. For each mixture `x`, `transform` then finds the
    weights `w >= 0` with the least::

        kr_distance(x, sum_k w[k] * components_[k]) ** p

    A shifted peak counts for its component while moving it is cheaper than leaving it
    unexplained: up to a shift of `C / 2` for `p=1`. Mass that no component accounts
    for, such as an impurity, has a bounded price, so it hardly changes the weights.

    The weights are in the units of the data, and need not sum to 1. If every component
    has a total of 1, a weight is that component's mass in the mixture. Where components
    are sums of each other, several weights are equally good, and one set is returned.

    Parameters
    ----------
    C : float, "auto" or "scale", default="auto"
        The farthest that mass moves, in the units of the ground distance. "auto" is a
        twenty-fourth of the width of the support, but at least four bins, whatever the
        components are. Point clouds have no support, so their points give the width.
        With `np.inf`, the weighted sum has the mixture's total mass, and the
        Wasserstein distance to it is least.
    p : float, default=1
        The exponent of the ground distance, at least 1.
    tol : float, default=1e-4
        The cost of the weights is proven to be within this share of the least, or else
        there is a warning. A gap under 1e-12 of `C**p` times the mixture's mass counts
        as rounding.
    support : array-like, "columns", Grid, Tree or DistanceMatrix, default=None
        Where the bins of histograms lie. By default, labels such as 1.2, "400nm" or
        "5-9" are the positions, and other bins lie at 0, 1, 2, ...; "columns" insists
        on such labels. An array of shape (n_bins,) or (n_bins, d) gives coordinates.
        If the bins have names, labelled data is matched to them.
    ground_metric : str, Axes or callable, default="euclidean"
        The distance between coordinates: "euclidean", "cityblock", "chebyshev",
        "cosine", "haversine", an :class:`Axes`, or a callable `(x, y) -> matrix`.
    n_jobs : int, default=None
        The number of joblib workers, threads by default; -1 uses all cores. Results do
        not depend on it.
    verbose : int, default=0
        1 shows a progress bar.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_bins), or list of Measure
        The training samples, or the mean of those of each label, in sorted order.
    C_ : float
        The value of `C` in use.
    n_features_in_ : int
        The number of bins. Only for histograms.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the bins. Only if `X` has column names that are all strings.

    References
    ----------
    B. Domżał and others (2023), on their tool magnetstein, which minimises nearly the
    same cost. Analytical Chemistry. doi:10.1021/acs.analchem.3c03594

    C. Lemaréchal, A. Nemirovskii and Y. Nesterov (1995). New variants of bundle
    methods. Mathematical Programming 69.

    Examples
    --------
    >>> from sklearn_kr import KRUnmixing
    >>> pure = [[1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 1, 0]]
    >>> model = KRUnmixing(C=4).fit(pure, ["ethanol", "water"])
    >>> model.transform([[0, 3, 0, 0, 0, 7]]).round(2)  # both peaks have shifted
    array([[3., 7.]])
    >>> model.get_feature_names_out().tolist()
    ['ethanol', 'water']
    """

    def __init__(
        self,
        C: float | str = "auto",
        p: float = 1,
        tol: float = 1e-4,
        *,
        support: Any = None,
        ground_metric: Any = "euclidean",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.C = C
        self.p = p
        self.tol = tol
        self.support = support
        self.ground_metric = ground_metric
        self.n_jobs = n_jobs
        self.verbose = verbose

    # Weights make up for any difference in total mass.
    _needs_equal_totals = False

    def _choose_C(
        self, read: Callable[..., Measures], weights: Floats, space: Space
    ) -> None:
        self.C_ = axis_C(read(np.arange(len(weights))), space)

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Keep the pure components.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            The components: histograms on `support`, or point clouds.
        y : array-like of shape (n_samples,), default=None
            The name of each. Samples with one name are averaged into one component.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_number(self.tol, "tol")
        samples, transport = self._fit_input(X)
        if len(samples.masses) == 0:
            raise ValueError("Every component in X is empty. Give at least one mass.")
        if self.C_ == np.inf and transport.space.has_categories:
            raise ValueError(
                "C=inf would need weights that match the mixture's mass in every "
                "category, and there may be none. Use a finite C."
            )
        names = list(map(str, row_names(X)))
        if y is not None:
            labels = check_classes(y, len(samples), X, are_names=True)
            labels, groups = np.unique(labels, return_inverse=True)
            samples, names = pooled(samples, groups), list(map(str, labels))
        require_room(samples)
        if len(set(names)) < len(samples):
            names = [f"krunmixing{k}" for k in range(len(samples))]
        self._names_ = names
        self.components_ = self._export([samples], transport.space)
        return self

    def _components(self, beside: Measures, transport: Transport) -> Measures:
        parts = import_centers(self.components_, beside, transport.space)
        return Measures.concatenate(parts)

    def _unmix(self, X: Any) -> tuple[Measures, Measures, Floats, Transport]:
        """Return the mixtures, the components, the weights and the transport."""
        mixtures, transport = self._new_input(X)
        components, tol = self._components(mixtures, transport), self.tol
        weights, gaps = unmix(transport, components, mixtures, check_number(tol, "tol"))
        if len(short := np.flatnonzero(gaps)):
            warn_caller(
                f"KRUnmixing stopped short of tol={tol:g} for {len(short)} of "
                f"{len(gaps)} mixtures, first for mixture {short[0]}. Their costs are "
                f"proven to be within a relative {gaps.max():.2g} of the least. Raise "
                "tol, or leave out components that cannot be present.",
                ConvergenceWarning,
            )
        return mixtures, components, weights, transport

    @by_partition
    def transform(self, X: Any) -> Floats:
        """Compute the weight of each component in each mixture.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            The mixtures, in the same form as the components.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The non-negative weights. An empty component has the weight 0.
        """
        return self._unmix(X)[2]

    @executed
    def inverse_transform(self, X: Any) -> Any:
        """Compute the weighted sums of the components.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components)
            Non-negative weights.

        Returns
        -------
        ndarray of shape (n_samples, n_bins), or list of Measure
            The sums, in the form of the components.
        """
        check_is_fitted(self)
        weights, names = as_floats(X, "X"), self._names_
        if weights.ndim != 2 or weights.shape[1] != len(names) or not len(weights):
            raise ValueError(
                f"X has shape {weights.shape}, but must have a row of {len(names)} "
                "weights for each mixture, as transform returns."
            )
        if (given := column_names(X)) and set(given) == set(names):
            weights = weights[:, [given.index(name) for name in names]]
        check_masses(weights, "X")
        none, transport = self._no_input()
        sums = weighted_sums(weights, self._components(none, transport))
        return self._export([sums], transport.space)

    @by_partition
    def score_samples(self, X: Any) -> Floats:
        """Compute how well the components explain each mixture: the higher, the better.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            The mixtures, in the same form as the components.

        Returns
        -------
        ndarray of shape (n_samples,)
            The negative KR distance to the best weighted sum.
        """
        mixtures, components, weights, transport = self._unmix(X)
        sums = (weighted_sums(own[None], components) for own in weights)
        with inner_bars(False):
            distances = [
                transport.distance(own, mixtures.take([i]))
                for i, own in enumerate(sums)
            ]
        return 0.0 - np.array(distances)

    @executed
    def explain(self, X: Any) -> list[KRPlan]:
        """Show how each mixture differs from its best weighted sum.

        In `plan.table("nu")`, the column "unmatched" has the peaks that no component
        accounts for, and "shift" tells how far the others have moved. Another plan may
        have the same cost.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
            The mixtures, in the same form as the components.

        Returns
        -------
        list of KRPlan
            For each mixture, an optimal plan from the sum (`mu`) to the mixture (`nu`).
        """
        mixtures, components, weights, transport = self._unmix(X)
        targets, sums = self._ends(X, mixtures), weighted_sums(weights, components)
        parts = (sums.take([i]) for i in range(len(sums)))
        sources = self._ends_beside(parts, targets[0], transport)
        return self._plans(transport, sources, targets, ("fitted sum", "mixture"))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Get the names of the components: their labels, or their rows' names in `X`.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Only checked against the names of the bins.

        Returns
        -------
        ndarray of str
            The names. Without any, they are "krunmixing0", "krunmixing1" and so on.
        """
        check_is_fitted(self)
        super().get_feature_names_out(input_features)
        return np.array(self._names_, dtype=object)

    @property
    def _n_features_out(self) -> int:
        return len(self._names_)
