"""Every tolerance that more than one algorithm has to agree on, with its reason.

All are relative. A constant that only steers one algorithm, and cannot make a result
wrong, stays beside that algorithm.
"""

import numpy as np

#: The spacing of float64 at 1, and the least and largest normal values.
EPS = float(np.finfo(np.float64).eps)
TINY, HUGE = float(np.finfo(np.float64).tiny), float(np.finfo(np.float64).max)

#: The spacing of float32 at 1.
EPS32 = float(np.finfo(np.float32).eps)

#: The promised accuracy of a cost. A lower bound on a cost is lowered by this share.
COST_ACCURACY = 1e-9

#: A solver hands a pair on unless it can prove this accuracy, which leaves room for the
#: conversion to the user's units.
SOLVER_ACCURACY = COST_ACCURACY / 5

#: The exact barycenter methods prove this gap. It must be wider than the costs' error.
EXACT_GAP = 10 * COST_ACCURACY

#: Two histograms that were normalised alike have totals this close. So small a
#: difference is not charged for, since a huge C would magnify it beyond the transport.
TOTAL_ROUNDING = 4 * EPS

#: Two histograms that were normalised in float32 have totals this close. `C=np.inf`
#: accepts such totals, and does not charge for their difference. So a solver must not
#: count on that charge when it judges its own accuracy.
MASS_TOLERANCE = 2e-6

#: What a few operations in float64 leave, as a share of their largest term.
STEP_ROUNDING = 1e-15

#: The one absolute value here: what a cost can have lost to underflow.
UNDERFLOW = 1e-300

#: What a dual value loses, as a share of its terms: each is rounded a few times.
DUAL_ROUNDING = 16 * EPS

#: What thousands of operations in float64 can leave. A smaller share of a mass, a cost
#: or a gap is noise, and values that differ by less are tied.
NOISE = 1e-12

#: The noise of float32, and of formulas that keep only half the digits of float64.
#: Examples are a distance from dot products, and the haversine formula near antipodes.
ROUGH_NOISE = 1e-6
