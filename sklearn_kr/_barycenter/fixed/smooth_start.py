"""A start for the first-order iteration at a wide reach, from the scaling iteration.

The first-order iteration is slowest to find what varies slowly over the support: how
far each sample lies from the barycenter as a whole. With strong smoothing, the scaling
iteration finds that in a few steps. Cooling it down to the spacing of the candidates
then leaves masses, potentials and plans that are only blurred.
"""

import numpy as np

from ..._common.memory import scratch_limit
from ..._common.types import Floats
from ..scaling.rough_gibbs import RANGE, Layout, RoughGibbs
from ..scaling.solver import Scaled, Shortfall, run_scaling
from ..state import Flows, Iterate
from .pricing.scan_kernels import MOST_NOMINEES
from .program import Program
from .working_set import renew

# The start pays if an atom has at least this many arcs.
_MANY_ARCS = 100

# Unequal totals take many more steps. Those pay only for sparse samples, which have
# mass on at most one candidate in this many: their mean is a poor start.
_SPARSE = 3

# It must take at most this many multiplications for each pair of a sample and a
# candidate, in one direction.
_MOST_MULTIPLICATIONS = 1000

# Sums and tables take this many bytes for each entry, with their copies.
_BYTES_PER_ENTRY = 64

# The smoothing starts at this share of the largest cost.
_FIRST_REG = 0.05

# Each stage has at least this share of the smoothing of the one before.
_COOLING = 0.25

# A stage with more than this share is not worth running.
_LEAST_COOLING = 0.7

# The smoothing ends at this share of the cost of a step between candidates.
_LAST_REG = 0.6

# A stage ends when a step changes the marginals by at most this share.
_TOL = 0.005

# A stage takes at most this many steps.
_STEPS = 60

# On all candidates, where steps are dear, it takes at most this many.
_FINE_STEPS = 12

# A candidate with less than this share of the largest mass is left out.
_LIGHT = 1e-3

# Arcs are listed up to a reduced cost of this many times the smoothing.
_MARGIN = 5.0

# An arc with less than this share of its atom's mass is left empty.
_TRICKLE = 0.02

# The primal weight is this many times the smoothing.
_WEIGHT = 14.0


def _widest_range(program: Program, g: Floats) -> float:
    """Return the largest difference between the potentials of one sample."""
    measures = program.problem.measures
    starts = measures.indptr[:-1][measures.sizes > 0]
    return float(
        np.max(np.maximum.reduceat(g, starts) - np.minimum.reduceat(g, starts))
    )


def _cool(program: Program, layout: Layout) -> Scaled | None:
    """Run stages of ever less smoothing, while the sums can hold the potentials.

    A stage sees only as fine a lattice of candidates as its smoothing can resolve.
    """
    measures, space = program.problem.measures, program.problem.transport.space
    fine = RoughGibbs(measures, layout, space, program.cost_function)
    if not 0 < fine.step_cost < np.inf:
        return None
    marginals = Shortfall(program.cap)
    data = program.masses, program.weights, program.atom_weights
    last_reg = _LAST_REG * fine.step_cost
    reg = max(_FIRST_REG, last_reg)
    g = np.zeros(len(program.masses))
    while True:
        stride = int((reg / last_reg) ** (1 / program.cost_function.p))
        gibbs = fine
        if (thinned := layout.thinned(stride)) is not None:
            gibbs = RoughGibbs(measures, thinned, space, program.cost_function)
        n_steps = _FINE_STEPS if gibbs is fine else _STEPS
        scaled = run_scaling(gibbs, marginals, *data, (reg, reg), _TOL, n_steps, g)
        g = scaled.g
        cooler = max(_COOLING * reg, last_reg, _widest_range(program, g) / RANGE)
        if not cooler < _LEAST_COOLING * reg:
            break
        reg = cooler
    if gibbs is fine:
        return scaled
    return run_scaling(fine, marginals, *data, (reg, reg), _TOL, 1, g)


def _with_flows(program: Program, iterate: Iterate, reg: float) -> Iterate:
    """Put the entropic plans of an iterate's potentials on their heaviest arcs."""
    slack = np.full(len(program.candidates), np.inf)
    slack[iterate.active] = 0.0
    iterate = renew(program, iterate, slack, _MARGIN * reg, MOST_NOMINEES)
    flows, g = iterate.flows, iterate.g
    f = iterate.f[program.owners[flows.atoms], flows.candidates]
    shares = np.exp(np.minimum(f + g[flows.atoms] - flows.costs, 0.0) / reg)
    # Below the cap an atom is matched in full, so these arcs take over from the others.
    sums = np.bincount(flows.atoms, shares, len(g))
    shares /= np.where((g < program.cap) & (sums > 0), sums, 1.0)[flows.atoms]
    shares[shares < _TRICKLE] = 0.0
    masses = shares * program.masses[flows.atoms]
    return iterate._replace(flows=flows._replace(masses=masses))


def smooth_start(program: Program, layout: Layout) -> Iterate | None:
    """Return the iterate that the scaling iteration leads to, unless it has no mass."""
    with np.errstate(all="ignore"):
        scaled = _cool(program, layout)
    if scaled is None or not np.isfinite(scaled.g).all():
        return None
    if not 0 < scaled.b.sum() <= 2 * program.mean_mass:
        return None
    active = np.flatnonzero(scaled.b > _LIGHT * scaled.b.max())
    f = np.ascontiguousarray(scaled.f[active].T)
    weight = min(_WEIGHT * scaled.reg, program.cap)
    smooth = Iterate(active, scaled.b[active], f, scaled.g, Flows.empty(), weight)
    iterate = _with_flows(program, smooth, scaled.reg)
    # Entropic potentials hold the logarithms of the masses, which pricing takes out.
    unknown = np.full(iterate.f.shape, np.nan)
    return iterate._replace(f=unknown, g=program.certify(scaled.g).g)


def smooth_start_if_quick(program: Program) -> Iterate | None:
    """Return `smooth_start`, where that is expected to save time."""
    measures, transport = program.problem.measures, program.problem.transport
    if not measures.shared or program.scan.n_arcs < _MANY_ARCS * len(program.masses):
        return None
    # Smoothing would hide the differences between replicates, and lines have quantiles.
    if program.mostly_rests or program.is_on_line:
        return None
    n_rows = len(measures) * len(program.candidates)
    if program.charged_floor > 0 and n_rows < _SPARSE * len(program.masses):
        return None
    layout = Layout.of(measures, program.candidates, transport.space, transport.p)
    if layout.multiplications > _MOST_MULTIPLICATIONS * n_rows:
        return None
    if _BYTES_PER_ENTRY * layout.n_entries > scratch_limit():
        return None
    return smooth_start(program, layout)
