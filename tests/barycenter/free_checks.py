"""Random point clouds, and a free-support oracle that uses none of the package."""

import itertools

import numpy as np
from scipy.optimize import linprog, minimize

from sklearn_kr import Measure, kr_distance
from sklearn_kr._barycenter.problem import Problem
from sklearn_kr._transport.engine import Transport
from sklearn_kr._validation.measures import check_measures

ORDERS = {"euclidean": 2, "cityblock": 1, "chebyshev": np.inf}


def random_clouds(rng, n_samples, most, d=2, least=1, unit=False):
    return [
        Measure(rng.random((n, d)), None if unit else rng.uniform(0.1, 1.1, n))
        for n in rng.integers(least, most + 1, n_samples)
    ]


def make_problem(X, C, p=2.0, weights=None, ground_metric="euclidean"):
    measures, space = check_measures(X, None, ground_metric)
    weights = np.ones(len(X)) if weights is None else np.asarray(weights, float)
    return Problem.of(measures, weights, Transport(space, float(C), float(p)))


def lifted_objective(center, X, C, p=2, weights=None, **options):
    costs = [kr_distance(center, x, "lift", C=C, p=p, **options) ** p for x in X]
    return np.average(costs, weights=weights)


def least_spread(points, weights, p, order):
    """Return the least `sum weights * |points - y|**p` over y."""
    (n, d), mean = points.shape, np.average(points, axis=0, weights=weights)

    def spread(y):
        return weights @ np.linalg.norm(points - y, order, axis=1) ** p

    if order == 2 and p == 2:
        return spread(mean)
    options = {"method": "SLSQP", "options": {"ftol": 1e-15, "maxiter": 500}}
    if order == 2:
        for x, weight in zip(points, weights, strict=True):
            # For p = 1, a point is the centre if the others' pull is within its weight.
            lengths = np.linalg.norm(points - x, axis=1)
            pull = weights / np.where(lengths > 0, lengths, np.inf) @ (points - x)
            if p == 1 and np.linalg.norm(pull) <= weight * (1 + 1e-12):
                return spread(x)
        return minimize(spread, mean, jac="3-point", **options).fun
    # These norms are maxima of linear functions, so a radius for each point is smooth.
    faces = np.vstack([np.eye(d), -np.eye(d)])
    if order == 1:
        faces = np.array(list(itertools.product([-1, 1], repeat=d)))
    rows = np.hstack([np.tile(faces, (n, 1)), np.repeat(np.eye(n), len(faces), 0)])
    limits = (points @ faces.T).ravel()
    found = minimize(
        lambda z: weights @ np.abs(z[d:]) ** p,
        np.r_[mean, np.full(n, float(d))],
        jac=lambda z: np.r_[np.zeros(d), p * weights * np.abs(z[d:]) ** (p - 1)],
        constraints={
            "type": "ineq",
            "fun": lambda z: rows @ z - limits,
            "jac": lambda z: rows,
        },
        **options,
    )
    return spread(found.x[:d])


def brute_force(X, C, p=2, weights=None, ground_metric="euclidean"):
    """Return the optimum from every choice of one point, or none, of each sample."""
    weights = np.ones(len(X)) if weights is None else np.asarray(weights, float)
    weights = weights / weights.sum()
    points = np.concatenate([x.points for x in X])
    masses = np.concatenate([x.masses for x in X])
    owners = np.repeat(np.arange(len(X)), [len(x.masses) for x in X])
    choices = [[None, *np.flatnonzero(owners == i)] for i in range(len(X))]
    columns, costs = [], []
    for choice in itertools.product(*choices):
        if own := [k for k in choice if k is not None]:
            shares = weights[owners[own]]
            cost = C**p / 2 * shares.sum()  # without an atom
            if shares.sum() > 0.5:
                spread = least_spread(points[own], shares, p, ORDERS[ground_metric])
                cost = min(cost, spread + C**p / 2 * (1 - shares.sum()))
            columns.append(np.isin(np.arange(len(masses)), own))
            costs.append(cost)
    tolerances = {f"{side}_feasibility_tolerance": 1e-10 for side in ("primal", "dual")}
    result = linprog(costs, A_eq=np.transpose(columns), b_eq=masses, options=tolerances)
    assert result.status == 0
    return result.fun
