"""The test of whether and where groups of samples differ, and its result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._cohorts.differences import Differences, find_differences
from .._cohorts.permutations import Design
from .._cohorts.reference import comparison_C, pooled_mean, shared_points
from .._common.arguments import check_C_or_rule, check_count, check_p
from .._common.execution import executing
from .._common.public import public
from .._common.types import Floats
from .._geometry.coordinates.metrics import coordinate_space
from .._geometry.coordinates.norm import short_offsets
from .._geometry.space import Space
from .._measures.measure import as_columns
from .._measures.packed import Measures
from .._transport.engine import Transport
from .._validation.forms import check_clouds, holds_clouds, refuse_empty
from .._validation.groups import check_groups, check_strata
from .._validation.labels import read_layout
from .._validation.measures import check_latitude_first, pack_clouds, pack_measures
from .._validation.places import Places, axis_kinds, bin_places
from .tables import place_columns


@public
@dataclass(frozen=True, eq=False)
class GroupComparison:
    """Whether and where groups of samples differ.

    The places are the atoms of a reference: the bins that hold any mass, or points that
    the clouds share. Masses and shifts are smoothed over about `C / 2`, so that
    the atoms of one peak agree.

    Attributes
    ----------
    pvalue : float
        The p-value of any difference anywhere: the least of `p_mass` and `p_shift`.
    C : float
        The value of `C` in use.
    groups : ndarray of shape (n_groups,)
        The labels of the groups, sorted.
    masses : ndarray of shape (n_groups, n_atoms)
        Each group's mean mass that belongs to each atom, wherever it has moved.
    shifts : ndarray of shape (n_groups, n_atoms, d), or None
        The mean displacement of that mass from the atom, in the units of the
        coordinates. It is None on a support without coordinates. It understates the
        moves of clouds that were counted on shared points.
    p_mass : ndarray of shape (n_atoms,)
        The p-value of a difference in mass, adjusted over all atoms and both kinds.
    p_shift : ndarray of shape (n_atoms,), or None
        The same for a difference in the shifts.

    Examples
    --------
    >>> from sklearn_kr import compare_groups
    >>> X = [[1, 0, 0]] * 6 + [[0, 0, 1]] * 6
    >>> found = compare_groups(X, ["early"] * 6 + ["late"] * 6, C=6, random_state=0)
    >>> found.pvalue < 0.01, found.shifts[:, 0, 0].round(1).tolist()
    (True, [0.0, 2.0])
    """

    pvalue: float
    C: float
    groups: Any
    masses: Floats
    shifts: Floats | None
    p_mass: Floats
    p_shift: Floats | None
    _details: dict[str, Any]

    def __repr__(self) -> str:
        return (
            f"GroupComparison({len(self.groups)} groups at {len(self.p_mass)} places, "
            f"C={self.C:g}, pvalue={self.pvalue:.3g})"
        )

    def table(self) -> dict[Any, Any]:
        """Tell how the groups differ at each atom of the reference.

        Returns
        -------
        dict of ndarray
            Columns for pandas or polars, with a row for each atom:

            - "label", and the coordinates or "bin", as in :meth:`KRPlan.table`.
            - "mass_<group>": each group's mean mass.
            - "shift_<group>": how far that mass lies from the atom. On a line or circle
              it has a sign. Elsewhere it is a ground distance; see `shifts`.
            - "p_mass" and "p_shift": the adjusted p-values.

            A support without coordinates has no columns of shifts.

        Examples
        --------
        >>> from sklearn_kr import compare_groups
        >>> list(compare_groups([[1, 0], [2, 0], [0, 1], [0, 2]], list("aabb")).table())
        ['position', 'mass_a', 'mass_b', 'shift_a', 'shift_b', 'p_mass', 'p_shift']
        """
        places = place_columns(
            Places(**self._details["places"]), self._details["n_places"]
        )
        columns = [(name, own[self._details["atoms"]]) for name, own in places]
        names = self.groups.tolist()
        facts = {f"mass_{g}": own for g, own in zip(names, self.masses, strict=True)}
        if self.shifts is not None:
            is_line = self.shifts.shape[2] == 1
            shifts = self.shifts[..., 0] if is_line else self._details["lengths"]
            facts |= {f"shift_{g}": own for g, own in zip(names, shifts, strict=True)}
        facts["p_mass"] = self.p_mass
        if self.p_shift is not None:
            facts["p_shift"] = self.p_shift
        return as_columns([*columns, *facts.items()], kept=facts)


def _refuse_no_mass(has_mass: bool) -> None:
    if not has_mass:
        raise ValueError("Every sample in X is empty, so there is nothing to compare.")


def _read_samples(
    X: Any, support: Any, ground_metric: Any, rng: np.random.RandomState
) -> tuple[Measures, Space, Floats, Places]:
    """Return the samples, their space, and the bins or shared points in two forms."""
    layout = read_layout(X, support)
    if not holds_clouds(X) or support is not None:
        samples, space = pack_measures(X, layout, support, ground_metric)
        _refuse_no_mass(len(samples.masses) > 0)
        bins = samples.locations
        return samples, space, bins, bin_places(layout, support, len(bins))
    space = coordinate_space(ground_metric)
    check_latitude_first(layout.coordinates, space, "X")
    clouds = check_clouds(X, "X")
    _refuse_no_mass(any(masses.any() for _, masses in clouds))
    bins, histograms = shared_points(clouds, space, rng)
    if histograms is None:
        samples = pack_clouds(X, space, "X")
    else:
        samples = Measures.from_histograms(histograms, bins)
    return samples, space, bins, Places(space.coordinates(bins), layout.coordinates)


def _shifts(
    space: Space, origins: Floats, found: Differences, periods: Floats
) -> tuple[Floats, Floats]:
    """Return each group's shifts in the user's coordinates, and their lengths."""
    starts = space.coordinates(origins)
    ends = [space.displace(origins, own) for own in found.offsets.swapaxes(0, 1)]
    shifts = [short_offsets(starts, space.coordinates(own), periods) for own in ends]
    lengths = [space.paired_distances(origins, own) for own in ends]
    return np.array(shifts), np.array(lengths)


def compare_groups(
    X: Any,
    y: Any,
    *,
    C: float | str = "auto",
    strata: Any = None,
    n_permutations: int = 999,
    p: float = 2,
    support: Any = None,
    ground_metric: Any = "euclidean",
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> GroupComparison:
    """Test whether groups of samples differ, where, and whether mass changed or moved.

    Plans lead from the mean of all samples to each sample. They tell how much of the
    sample's mass belongs to each atom of that mean, and how far it has shifted. The
    groups are compared in both, by permuting their labels. The p-values hold over all
    atoms together, so they need no further correction. No choice looks at the groups.

    Totals count, so normalise with :class:`MassScaler` if they mean nothing. Clouds
    with over 500 points, or in over three dimensions, are first counted on shared
    points, as by :class:`MeasureQuantizer`.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_bins), or list of Measure
        Histograms on `support`, or point clouds. On a `Grid`, histograms may be a
        stack of shape `(n_samples, *shape)`.
    y : array-like of shape (n_samples,)
        The group of each sample. There are two or more, with two or more samples each.
    C : float or "auto", default="auto"
        The farthest that mass moves, in the units of the ground distance. Differences
        within `C` are shifts, and those beyond it are differences in mass. "auto" takes
        a value that covers the drift of a feature, but does not reach the next feature.
        Without coordinates it is :func:`select_C`.
    strata : array-like of shape (n_samples,), default=None
        Matched sets, such as patients or batches. Labels are permuted only within them.
    n_permutations : int, default=999
        The number of random permutations. No p-value is under `1 / (n_permutations +
        1)`.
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
    random_state : int, RandomState or None, default=None
        Seeds the random draws. An integer gives the same result on every call.
    n_jobs : int, default=None
        The number of joblib workers, threads by default; -1 uses all cores. Results do
        not depend on it.
    verbose : int, default=0
        1 shows a progress bar.

    Returns
    -------
    GroupComparison
        The overall `pvalue`, and a `table` of the places.

    See Also
    --------
    sklearn_kr.plotting.plot_comparison : Draws the result.

    References
    ----------
    P. H. Westfall and S. S. Young (1993). Resampling-based multiple testing. Wiley.

    Examples
    --------
    >>> from sklearn_kr import compare_groups
    >>> X = [[1, 0, 0, 0, 0, 1]] * 6 + [[1, 0, 0, 0, 0, 3]] * 6
    >>> table = compare_groups(X, [0] * 6 + [1] * 6, C=2, random_state=0).table()
    >>> table["position"][table["p_mass"] < 0.05]
    array([5.])
    """
    C = check_C_or_rule(C, ("auto",))
    p = check_p(p)
    n_permutations = check_count(n_permutations, "n_permutations")
    rng = check_random_state(random_state)
    with executing(n_jobs, verbose):
        samples, space, bins, places = _read_samples(X, support, ground_metric, rng)
        groups, labels = check_groups(y, len(samples), X)
        design = Design.draw(
            labels, check_strata(strata, labels, X), n_permutations, rng
        )
        refuse_empty(C, samples.totals, "X")
        reference, nearest = pooled_mean(space, samples, bins)
        if isinstance(C, str):
            C = comparison_C(reference, samples, space, p)
        transport = Transport(space, C, p)
        found = find_differences(transport, reference, samples, nearest, design)
    details = {
        "places": places._asdict(),
        "n_places": len(bins),
        "atoms": reference.sites,
        "means": found.means.T,
    }
    shifts = None
    if space.has_coordinates:
        periods = axis_kinds(support, ground_metric, bins.shape[1])[0]
        shifts, details["lengths"] = _shifts(
            space, bins[reference.sites], found, periods
        )
    return GroupComparison(
        pvalue=float(min(found.p_mass.min(), found.p_shift.min())),
        C=C,
        groups=groups,
        masses=found.masses.T,
        shifts=shifts,
        p_mass=found.p_mass,
        p_shift=None if shifts is None else found.p_shift,
        _details=details,
    )
