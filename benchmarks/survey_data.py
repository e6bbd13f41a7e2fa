"""The survey's data sets. Each reader returns samples, their classes and options."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import grey_opening

import sklearn_kr as kr

from . import data

REACHES = "near", "inf"

# The most samples of one class, which a barycenter takes.
CLASS_SIZE = 100


def _curves(name, baseline=None):
    arrays = data.load(name)
    X = arrays["X"].astype(float)
    if baseline:
        X -= grey_opening(X, (1, baseline))
    return X.clip(0), arrays["labels"], {"support": arrays["support"].astype(float)}


def _images(images, classes):
    rows = images.reshape(len(images), -1).astype(float)
    return rows, classes, {"support": kr.Grid(images.shape[1:])}


def _mnist(rng):
    rows, digits = data.labelled_mnist()
    return _images(rows.reshape(-1, *data.PIXELS.shape), digits)


def _dotmark(rng):
    arrays = data.load("dotmark32")
    return _images(arrays["images"], arrays["classes"])


def _clouds(points, owners, masses=None):
    cuts = np.flatnonzero(np.diff(owners)) + 1
    masses = np.ones(len(points)) if masses is None else masses
    parts = (np.split(own.astype(float), cuts) for own in (points, masses))
    return list(map(kr.Measure, *parts))


def _patterns(name, standardise=False, **options):
    arrays = data.load(name)
    points = arrays["points"]
    if standardise:
        points = (points - points.mean(0)) / points.std(0)
    clouds = _clouds(points, arrays["pattern"], arrays.get("weights"))
    return clouds, arrays["labels"], options


def _throat(rng):
    arrays = data.load("throat")
    return arrays["X"], arrays["labels"], {"support": data.phylogeny(arrays), "p": 1}


def _cytometry(rng):
    """A twentieth of each patient's cells, with five standardised markers."""
    arrays = data.load("flow_itn")
    points = np.arcsinh(arrays["points"][:, 2:7] / 5)
    kept = rng.random(len(points)) < 0.05
    standardised = (points[kept] - points.mean(0)) / points.std(0)
    return _clouds(standardised, arrays["sample"][kept]), arrays["labels"], {}


def _cells(rng):
    """Generated: the cells of 18 patients, in 30 principal components."""
    types = rng.normal(0, 1.5, (10, 30))
    shares = rng.dirichlet(np.full(10, 2), 3)
    groups = np.arange(18) % 3
    patients = []
    for group, size in zip(groups, rng.integers(400, 700, 18), strict=True):
        own = rng.choice(10, size, p=rng.dirichlet(100 * shares[group]))
        patients.append(kr.Measure(types[own] + rng.normal(size=(size, 30))))
    return patients, groups, {}


def _events(rng):
    """Generated: 80 events on each of 500 days, on a map of 100 x 100 cells."""
    spots = rng.uniform(15, 85, (5, 4, 2))
    kinds = np.arange(500) % 5
    places = spots[kinds[:, None], rng.integers(4, size=(500, 80))]
    places = (places + rng.normal(0, 4, places.shape)).clip(0, 99).astype(int)
    entries = np.repeat(np.arange(500), 80), (places @ [100, 1]).ravel()
    X = sparse.csr_array((np.ones(40_000), entries), (500, 10_000))
    return X, kinds, {"support": kr.Grid((100, 100))}


class DataSet(NamedTuple):
    read: Callable  # of a random generator
    most_samples: int
    near_C: float


SETS = {
    "mnist": DataSet(_mnist, 1000, 4),
    "dotmark32": DataSet(_dotmark, 60, 4),
    "pedestrians": DataSet(lambda _: _curves("melbourne_pedestrian"), 3000, 2),
    "fungi": DataSet(lambda _: _curves("fungi_melt"), 180, 16),
    "kitchen": DataSet(lambda _: _curves("kitchen_appliances"), 450, 256),
    "maldi": DataSet(lambda _: _curves("maldi_isolates", 31), 100, 12),
    "xrd": DataSet(lambda _: _curves("xrd_perovskites", 51), 60, 2.5),
    "throat": DataSet(_throat, 50, 0.5),
    "events": DataSet(_events, 500, 16),
    "seals": DataSet(lambda _: _patterns("fur_seals"), 70, 0.05),
    "massbank": DataSet(lambda _: _patterns("massbank_msms", p=1), 2000, 0.02),
    "enzymes": DataSet(lambda _: _patterns("enzymes", True), 450, 5),
    "neurons": DataSet(lambda _: _patterns("pyramidal"), 27, 0.2),
    "cytometry": DataSet(_cytometry, 15, 2),
    "cells": DataSet(_cells, 18, 10),
}


def cell(name, reach, seed=0):
    """Return normalised samples, some more that are all of one class, and options.

    Another seed takes other rows and another class.
    """
    rng = np.random.default_rng([seed, list(SETS).index(name)])
    read, most_samples, near_C = SETS[name]
    X, classes, options = read(rng)
    is_list = isinstance(X, list)
    totals = [own.mass for own in X] if is_list else X.sum(axis=1)
    rows = rng.permutation(np.flatnonzero(totals))
    of_one_class = rows[classes[rows] == classes[rows[0]]]

    def normalised(own):
        return kr.MassScaler().fit_transform([X[i] for i in own] if is_list else X[own])

    options = {**options, "C": near_C if reach == "near" else np.inf}
    samples = normalised(rows[:most_samples])
    return samples, normalised(of_one_class[:CLASS_SIZE]), options
