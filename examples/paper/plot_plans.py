"""
Plans as C shrinks
==================

Between two sets of unit points, a large C moves all the mass that it can. As C shrinks,
long moves give way to destroying and creating mass. The plan does more than drop its
longest moves: points that lose a partner may find a nearer one.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_kr import Measure, kr_plan
from sklearn_kr.plotting import plot_plan

rng = np.random.default_rng(3)
mu, nu = Measure(rng.random((12, 2))), Measure(rng.random((10, 2)))

fig, axes = plt.subplots(
    2, 3, figsize=(10, 6.2), sharex=True, sharey=True, layout="constrained"
)
normalised = [Measure(m.points, m.masses / m.mass) for m in (mu, nu)]
plot_plan(kr_plan(*normalised, C=np.inf), *normalised, legend=False, ax=axes[0, 0])
axes[0, 0].set_title("Wasserstein, normalised")

earlier = None
for ax, C in zip(axes.flat[1:], [1.5, 0.3, 0.2, 0.1, 0.075], strict=True):
    result = kr_plan(mu, nu, C=C)
    rows, cols = result.plan.nonzero()
    longest = np.linalg.norm(mu.points[rows] - nu.points[cols], axis=1).max(initial=0)
    moves = set(zip(rows, cols, strict=True))
    new = moves - (earlier or moves)
    print(
        f"C = {C:<4}: {len(moves):2} moves, {len(new)} of them new, "
        f"the longest {longest:.2f}; {result.destroyed.sum():g} destroyed, "
        f"{result.created.sum():g} created"
    )
    earlier = moves
    plot_plan(result, mu, nu, legend=False, ax=ax).set_title(f"C = {C}")
for ax in axes.flat:
    ax.label_outer()
fig.legend(*axes[1, 0].get_legend_handles_labels(), loc="outside right center")
plt.show()
