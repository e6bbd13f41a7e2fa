"""The public point cloud."""

from collections.abc import Collection, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._common.public import Immutable, frozen_copy, public
from .._common.types import Floats
from .advice import refuse_masses_as_points
from .labels import Labels
from .numbers import as_floats, as_points, check_masses
from .tables import check_same_rows, coordinate_names


def coordinate_columns(points: Floats, names: Labels) -> list[tuple[Any, Any]]:
    """Return the name and the values of each coordinate."""
    names = names or tuple(f"x{k}" for k in range(points.shape[1]))
    return list(zip(names, points.T, strict=True))


def as_columns(
    columns: Sequence[tuple[Any, Any]], kept: Collection[Any] = ()
) -> dict[Any, Any]:
    """Return copies of named columns. A name that is taken gets an underscore.

    Of two columns with one name, the later is renamed. If the name is in `kept`, the
    earlier is renamed instead.
    """
    table: dict[Any, Any] = {}
    for k, (name, values) in enumerate(columns):
        later = [own for own, _ in columns[k + 1 :] if own in kept]
        while name in table or name in later:
            name = f"{name}_"
        table[name] = values.copy()
    return table


@public
class Measure(Immutable):
    """A point cloud: non-negative masses at finitely many points.

    A measure copies its input and cannot be changed. It is not a sequence, so
    scikit-learn's splitters treat each measure in a list as one sample.

    Parameters
    ----------
    points : array-like of shape (n, d), or (n,) on a line
        Coordinates of the points. They may repeat, and `n` may be 0. The column names
        of a data frame are kept, and measures that disagree on them are refused.
    masses : array-like of shape (n,), default=None
        Mass at each point; 1 for each by default. Masses are never normalised.

    Attributes
    ----------
    points : ndarray of shape (n, d)
        The coordinates, read-only.
    masses : ndarray of shape (n,)
        The masses, read-only.
    mass : float
        The total mass.
    names : tuple or None
        The names of the coordinates, if `points` had any. Barycenters and centres of
        named clouds keep them.

    Examples
    --------
    >>> from sklearn_kr import Measure
    >>> Measure([[0, 0], [1, 0]], [2, 0.5])
    Measure(2 points in 2-D, mass=2.5)
    """

    points: Floats
    masses: Floats
    mass: float

    def __init__(self, points: ArrayLike, masses: ArrayLike | None = None) -> None:
        if masses is None:
            refuse_masses_as_points(points)
        check_same_rows(points, masses, ("points", "masses"))
        names, points = coordinate_names(points), as_points(points, "points")
        masses = np.ones(len(points)) if masses is None else as_floats(masses, "masses")
        if masses.shape != (len(points),):
            fix = "Give one mass for each row of points."
            if masses.size == len(points) and masses.ndim > 1:
                fix = "Flatten them, with np.ravel(masses)."
            elif masses.size == 1 and points.shape[1] == 1:
                fix += " A single point is one row: Measure([[x, y]], [mass])."
            raise ValueError(
                f"masses has shape {masses.shape}, but there are {len(points)} points. "
                + fix
            )
        check_masses(masses, "masses")
        masses = frozen_copy(masses)
        self._set(points=frozen_copy(points), masses=masses, mass=float(masses.sum()))
        self._named(names)

    @property
    def names(self) -> Labels | None:
        """The names of the coordinates, or None."""
        return self._names or None

    def table(self) -> dict[Any, Floats]:
        """Return the points and masses as columns, for pandas or polars.

        Returns
        -------
        dict of ndarray
            A column for each coordinate, under its name or else "x0", "x1" and so on.
            The last is "mass", plus an underscore if a coordinate has that name.

        Examples
        --------
        >>> from sklearn_kr import Measure
        >>> Measure([3, 5], [2, 0.5]).table()
        {'x0': array([3., 5.]), 'mass': array([2. , 0.5])}
        """
        columns = coordinate_columns(self.points, self._names)
        return as_columns([*columns, ("mass", self.masses)])

    def _named(self, names: Labels) -> Self:
        """Name the coordinates of a measure that has just been built."""
        self._set(_names=names)
        return self

    def _arguments(self) -> tuple[Any, ...]:
        return self.points, self.masses

    def __repr__(self) -> str:
        n, d = self.points.shape
        return f"Measure({n} point{'' if n == 1 else 's'} in {d}-D, mass={self.mass:g})"
