"""The labelled sets on which the quality of answers is judged."""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import grey_opening
from sklearn.datasets import load_digits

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
}


def read(name, masses, most):
    """Return at most `most` samples of a set, shuffled, with one kind of `MASSES`."""
    X, y, ground, groups = SETS[name]()
    rows = generator().permutation(len(y))[:most]
    X = MASSES[masses].fit_transform(X[rows])
    return Labelled(X, y[rows], ground, rows if groups is None else groups[rows])
