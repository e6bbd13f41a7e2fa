"""
Cluster digits, with a search over C
====================================

Each image of a handwritten digit is a histogram of ink on an 8 x 8 grid. `KRKMeans`
clusters the images, and `GridSearchCV` chooses C, the farthest that ink may move. The
search uses no labels; they serve only to judge the result.
"""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, KFold

from sklearn_kr import Grid, KRKMeans
from sklearn_kr.plotting import plot_cluster_centers

X, digits = load_digits(return_X_y=True)

kmeans = KRKMeans(10, support=Grid((8, 8)), random_state=0)
folds = KFold(2, shuffle=True, random_state=0)
search = GridSearchCV(kmeans, {"C": [1, 2, 4]}, cv=folds, refit=False)
search.fit(X[::3])  # a third of the images is enough to choose C

results = search.cv_results_
for C, score in zip(results["param_C"], results["mean_test_score"], strict=True):
    print(f"C = {C}: separation on held-out images {score:.3f}")
best = kmeans.set_params(**search.best_params_).fit(X)
print(f"Chosen: C = {best.C_:g}, in pixels")
agreement = adjusted_rand_score(digits, best.labels_)
print(f"Adjusted Rand index against the true digits: {agreement:.2f}")

# %%
# The search picks the spacing of the pixels, where no ink moves at all, so there is no
# smaller value to try. That is a useful answer: these digits are already centred, and
# a shift by one pixel of eight can turn one digit into another.
#
# Each centre is the barycenter of its cluster. Its title names the digit that is most
# common there.

axes = plot_cluster_centers(best)
for cluster, ax in enumerate(axes):
    counts = np.bincount(digits[best.labels_ == cluster])
    ax.set_title(f"{counts.max() / counts.sum():.0%} digit {counts.argmax()}")
