"""The labelled sets on which the quality of answers is judged."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import grey_opening
from sklearn.datasets import load_digits
from sklearn.preprocessing import normalize, scale

import sklearn_kr as kr

from .data import PIXELS, generator, labelled_mnist, load, phylogeny, shifted_peaks

MASSES = {
    "raw": kr.MassScaler(normalize=False),
    "normalised": kr.MassScaler(),
    "roots": kr.MassScaler(power=0.5),
}


class Labelled(NamedTuple):
    """Samples and classes. Those of one group must not be each other's neighbours."""

    X: Any
    y: np.ndarray
    ground: dict[str, Any]
    groups: np.ndarray | None = None


def digits():
    return Labelled(*load_digits(return_X_y=True), {"support": kr.Grid((8, 8))})


def curves(name, baseline=None):
    """Clip at 0, after subtracting a grey opening of `baseline` bins."""
    data = load(name)
    X, y = data["X"].astype(float), data["labels"]
    if baseline:
        X -= grey_opening(X, (1, baseline))
    if "tech_rep" in data:
        kept = (data["tech_rep"] == data["tech_rep"][0]) & X.any(axis=1)
        X, y = X[kept], y[kept]
    return Labelled(X.clip(0), y, {"support": data.get("support")})


def microbes(name):
    data = load(name)
    return Labelled(data["X"], data["labels"], {"support": phylogeny(data), "p": 1})


def fur_seals():
    """Drop the peaks within 0.02 minutes of one in the blank runs."""
    data = load("fur_seals")
    is_blank = np.abs(data["points"] - data["blank_points"].ravel()).min(axis=1) < 0.02
    own = [(data["pattern"] == i) & ~is_blank for i in range(len(data["labels"]))]
    X = [kr.Measure(data["points"][k], data["weights"][k]) for k in own]
    return Labelled(np.array(X, dtype=object), data["labels"], {}, data["family"])


def spikes(name, seconds):
    """Spikes as (time, neuron), from the stimulus until `seconds` after it."""
    data = load(name)
    times = data["points"][:, 0] / (1000 if name == "spikes_auditory" else 1)
    kept = (times >= 0) & (times < seconds)
    points, trials = np.c_[times, data["marks"]][kept], data["pattern"][kept]
    X = [kr.Measure(points[trials == i]) for i in range(len(data["labels"]))]
    neurons = {"ground_metric": kr.Axes(categorical=[False, True])}
    return Labelled(np.array(X, dtype=object), data["labels"], neurons)


def enzymes():
    """Each node's attributes, and three rounds of averaging with its neighbours."""
    data = load("enzymes")
    stages = [scale(data["points"].astype(float))]
    n_nodes = len(stages[0])
    edges = np.ones(len(data["edges"])), tuple(data["edges"].T)
    neighbours = normalize(sparse.csr_array(edges, (n_nodes, n_nodes)), "l1")
    is_linked = neighbours.sum(axis=1)[:, None] > 0
    for _ in range(3):
        around = np.where(is_linked, neighbours @ stages[-1], stages[-1])
        stages.append((stages[-1] + around) / 2)
    cuts = np.flatnonzero(np.diff(data["pattern"])) + 1
    X = list(map(kr.Measure, np.split(np.hstack(stages), cuts)))
    return Labelled(np.array(X, dtype=object), data["labels"], {"p": 1})


def massbank(n_compounds=None):
    """Tandem mass spectra of some compounds. Each laboratory is a group."""
    data = load("massbank_msms")
    compounds = generator().permutation(np.unique(data["labels"]))[:n_compounds]
    rows = np.flatnonzero(np.isin(data["labels"], compounds))
    cuts = np.flatnonzero(np.diff(data["pattern"])) + 1
    points, weights = np.split(data["points"], cuts), np.split(data["weights"], cuts)
    X = np.array([kr.Measure(points[i], weights[i]) for i in rows], dtype=object)
    return Labelled(X, data["labels"][rows], {"p": 1}, data["lab"][rows])


SETS = {
    "digits": digits,
    "melbourne_pedestrian": lambda: curves("melbourne_pedestrian"),
    "fungi_melt": lambda: curves("fungi_melt"),
    "shifted_peaks": lambda: Labelled(*shifted_peaks(), {}),
    "fur_seals": fur_seals,
    "kitchen_appliances": lambda: curves("kitchen_appliances"),
    "xrd_perovskites": lambda: curves("xrd_perovskites", 51),
    "mnist": lambda: Labelled(*labelled_mnist(), {"support": PIXELS}),
    "maldi_isolates": lambda: curves("maldi_isolates", 31),
    "nmr_wine": lambda: curves("nmr_wine"),
    "globalpatterns": lambda: microbes("globalpatterns"),
    "spikes_cockroach": lambda: spikes("spikes_cockroach", 2),
    "spikes_auditory": lambda: spikes("spikes_auditory", 0.15),
    "enzymes": enzymes,
    "throat": lambda: microbes("throat"),
    "massbank_msms": lambda: massbank(12),
}


def read(name, masses, most):
    """Return at most `most` samples of a set, shuffled, with one kind of `MASSES`."""
    X, y, ground, groups = SETS[name]()
    rows = generator().permutation(len(y))[:most]
    X = MASSES[masses].fit_transform(X[rows])
    return Labelled(X, y[rows], ground, rows if groups is None else groups[rows])
