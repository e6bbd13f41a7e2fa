"""Print the page of published results that this package reproduces."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import nnls
from scipy.spatial.distance import cdist, pdist
from sklearn.cluster import KMeans
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.preprocessing import scale
from sklearn.svm import SVC

import sklearn_kr as kr

from . import data
from .labelled import enzymes
from .mixtures import by_default, nmr_errors

INTRODUCTION = """\
# Published results

Three studies that used optimal transport, repeated with this package. Our settings are
the defaults, or are cross-validated within the training folds. The rules for the
default `C` were chosen on sets that include the mixtures and the enzymes. The best
figure of each row is in bold. This page is the output of:

```sh
SKLEARN_KR_DATA=<folder> python -m benchmarks.published > docs/published.md
```"""

NMR = """
## NMR mixtures

Domżał et al. (2023) estimated the molar shares in a perfume, and in two badly shimmed
mixtures of five metabolites, with their tool magnetstein. Its two defaults were chosen
on these and eight more experiments. We run `KRUnmixing(support=ppm)`. The smoothed
least squares gets the one of seven widths that does best on the true shares, which
flatters it. The figures are mean absolute errors in percentage points.
"""

CYTOMETRY = """
## Cell types in flow cytometry

Freulon, Bigot and Hejblum (2023) estimated the shares of ten types of T cell in a
sample from one manually gated sample, Stanford1A, with their tool CytOpT. We clip each
sample's channels at 0, standardise them, count the cells in 600 bins from `KMeans`, and
run `KRUnmixing` with the gated types as components. The figures are mean absolute
errors in percentage points. Yale1A has nearly the shares of Stanford1A, so only
Stanford3A is a real test.
"""

PROTEINS = """
## Classes of enzymes

Togninalli et al. (2019) classified 600 enzymes with their Wasserstein Weisfeiler-Lehman
kernel. A protein is a cloud of its nodes' attributes, each joined with three rounds of
averaging over its neighbours. We give a support vector machine the kernel
`exp(-gamma * KR)`, with `p=1` and masses that sum to 1. The cheap method replaces KR
by the distance between Gaussian kernel means. Five inner folds choose `gamma`, the
machine's penalty, and the width of the kernel means. The figures are accuracies in
percent over ten outer folds, which are not those of the paper; their standard error is
about 2.
"""


def table_line(cells):
    return f"| {' | '.join(cells)} |"


def print_table(names, rows, best=min):
    print(
        table_line(["", *names]), table_line(["---", *["--:"] * len(names)]), sep="\n"
    )
    for title, row in rows.items():
        texts = [f"{figure:.2f}" for figure in row]
        top = best(texts, key=float)
        print(table_line([title, *(f"**{t}**" if t == top else t for t in texts)]))


def least_squares(width, components, mixture, ppm):
    rows = np.vstack([mixture, components])
    if width:
        rows = gaussian_filter1d(rows, width / np.median(np.diff(ppm)))
    return nnls(rows[1:].T, rows[0])[0]


def nmr():
    found, names = data.load("nmr_mixtures"), ("exp3", "exp4", "exp9")
    theirs = [
        100 * np.abs(found[f"{e}_published"] - found[f"{e}_truth"]).mean()
        for e in names
    ]
    widths = 0, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4
    plain, *smoothed = (nmr_errors(partial(least_squares, own)) for own in widths)
    table = np.array([nmr_errors(by_default), theirs, plain, min(smoothed, key=sum)]).T
    titles = "perfume", "metabolites, experiment 4", "metabolites, experiment 9", "mean"
    print(NMR)
    print_table(
        ["ours", "published", "least squares", "smoothed least squares"],
        dict(zip(titles, [*table, table.mean(axis=0)], strict=True)),
    )


def cytometry():
    found = data.load("flow_hipc")
    cells = [
        scale(found["points"][found["pattern"] == k].clip(0).astype(float))
        for k in range(3)
    ]
    types = np.unique(found["cell_type"][found["pattern"] == 0], return_inverse=True)[1]
    bins = KMeans(600, random_state=0).fit(np.vstack(cells))
    counts = partial(np.bincount, minlength=600)
    source = bins.predict(cells[0])
    pure = kr.MassScaler().fit_transform(
        [counts(source[types == k]) for k in range(10)]
    )
    model = kr.KRUnmixing(support=bins.cluster_centers_).fit(pure)
    classifier, rows = LinearDiscriminantAnalysis().fit(cells[0], types), {}
    for k, title in ((1, "Yale1A"), (2, "Stanford3A")):
        mixture = counts(bins.predict(cells[k])).astype(float)
        estimates = (
            model.transform([mixture])[0],
            found["published"][k - 1],
            nnls(pure.T, mixture)[0],
            np.bincount(classifier.predict(cells[k]), minlength=10),
            found["truth"][0],
        )
        rows[title] = [
            100 * np.abs(e / e.sum() - found["truth"][k]).mean() for e in estimates
        ]
    print(CYTOMETRY)
    names = (
        "ours",
        "published",
        "least squares",
        "classify by LDA and count",
        "copy the shares",
    )
    print_table(names, rows)


def nested_accuracy(matrices, y):
    """Return the accuracy of the kernel and penalty that inner folds choose."""
    kernels = [np.exp(-g * D / D.mean()) for D in matrices for g in (0.5, 1, 2, 4, 8)]
    settings = [
        (K, SVC(C=C, kernel="precomputed")) for K in kernels for C in (1, 10, 100)
    ]
    scores = []
    for train, test in StratifiedKFold(10, shuffle=True, random_state=0).split(y, y):
        inner, folds = (
            np.ix_(train, train),
            StratifiedKFold(5, shuffle=True, random_state=0),
        )
        K, model = max(
            settings,
            key=lambda own: cross_val_score(
                own[1], own[0][inner], y[train], cv=folds
            ).mean(),
        )
        scores.append(
            model.fit(K[inner], y[train]).score(K[np.ix_(test, train)], y[test])
        )
    return 100 * np.mean(scores)


def proteins():
    clouds, y = enzymes()[:2]
    points = np.vstack([cloud.points for cloud in clouds])
    owners = np.repeat(np.arange(len(y)), [len(cloud.points) for cloud in clouds])
    clouds, n = kr.MassScaler().fit_transform(clouds), len(points)
    ours = [kr.KRDistance(C=C, p=1).fit_transform(clouds) for C in ("auto", np.inf)]

    means = sparse.csr_array((1 / np.bincount(owners)[owners], (owners, np.arange(n))))
    widths = np.median(pdist(points[::20])) * np.array([0.125, 0.25, 0.5, 1])
    products = np.zeros((len(widths), len(y), len(y)))
    for rows in np.array_split(np.arange(n), 40):
        squares = cdist(points[rows], points, "sqeuclidean")
        for own, width in zip(products, widths, strict=True):
            own += means[:, rows] @ (np.exp(-squares / (2 * width**2)) @ means.T)
    cheap = [
        np.sqrt((np.diag(G)[:, None] + np.diag(G) - 2 * G).clip(0)) for G in products
    ]
    row = [*(nested_accuracy([D], y) for D in ours), 73.25, nested_accuracy(cheap, y)]
    print(PROTEINS)
    names = 'ours, `C="auto"`', "ours, `C=np.inf`", "published", "kernel means"
    print_table(names, {"enzymes": row}, max)


if __name__ == "__main__":
    print(INTRODUCTION)
    nmr(), cytometry(), proteins()
