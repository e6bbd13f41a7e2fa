"""
A nearest-neighbour pipeline
============================

The peaks of these spectra shift from sample to sample, so that two samples of a class
seldom share a bin. The Euclidean distance sees little likeness between them. The
KR distance sees more, once C covers the shifts.

`KRNeighborsTransformer` gives the classifier the exact neighbours, and C is a
hyperparameter like any other.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sklearn_kr import KRNeighborsTransformer
from sklearn_kr.datasets import make_shifted_peaks
from sklearn_kr.plotting import plot_measure

X, y = make_shifted_peaks(240, n_classes=6, shift=8, random_state=0)
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)

pipeline = make_pipeline(
    KRNeighborsTransformer(5), KNeighborsClassifier(5, metric="precomputed")
)
Cs = [1, 2, 5, 10, 20, 50, 100, 400]
search = GridSearchCV(pipeline, {"krneighborstransformer__C": Cs}, cv=3)
search.fit(X_train, y_train)
euclidean = KNeighborsClassifier(5).fit(X_train, y_train).score(X_test, y_test)

print(f"Chosen: C = {search.best_estimator_[0].C_:g} bins")
print(
    f"Test accuracy: KR {search.score(X_test, y_test):.2f}, Euclidean {euclidean:.2f}"
)

# %%

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
for spectrum, color in zip(X[y == 0], ["#0072B2", "#E69F00", "black"], strict=False):
    plot_measure(spectrum, color=color, ax=left)
left.set_title("Three samples of one class")
right.semilogx(
    Cs, search.cv_results_["mean_test_score"], "o-", label="KR, cross-validated"
)
right.axhline(
    euclidean, color="grey", linestyle="--", label="Euclidean, on the test set"
)
right.set(
    xlabel="C, in bins",
    ylabel="accuracy",
    ylim=(0, 1.05),
    title="Five nearest neighbours",
)
right.legend()
plt.show()
