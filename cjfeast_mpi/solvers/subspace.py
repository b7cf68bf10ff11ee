"""The methods `augmented` and `cross`: the paper's iterations, and all that surrounds them.

That is locking, telling spurious values from slow ones, growing the subspace, noticing
stagnation, and the probe for anything missed.
"""

import numpy as np

from ..filters import Filter, value_at
from ..linalg.blocks import join, take
from ..linalg.ritz import Triplets, one_sided, unmix
from ..linalg.tsqr import tsqr
from ..operators.base import stack
from ..parallel.collective import on_root
from ..plan.plans import BLOCK
from . import paper
from .job import Job
from .krylov import complement
from .refine import extract, refine
from .search import new_search, run_search
from .state import CONVERGED, STALLED, Progress, Subspace

_PATIENCE = 5  # iterations without progress
_MOST_ITERATIONS = 300


def solve_subspace(job: Job, guess: Triplets | None) -> None:
    """Bring the job's state to its end, from wherever it stands."""
    SubspaceIteration(job).run(guess)


class SubspaceIteration:
    def __init__(self, job: Job) -> None:
        assert job.part.projector is not None
        self.job, self.state, self.operator = job, job.state, job.operator
        self.projector: Filter = job.part.projector
        self.least_gain = self.projector.least_gain
        tall = self.operator.rows.size > self.operator.columns.size
        passes_zero = self.projector.gain(0.0)[0] > 0.01 * self.least_gain
        self.in_range = self.projector.augmented and tall and passes_zero
        self.two_sided = self.projector.augmented and not self.in_range
        if self.in_range:
            self.least_gain /= 2
        plain = paper.solver_a if self.projector.augmented else paper.solver_c
        self.solver = paper.solver_a_in_range if self.in_range else plain

    def run(self, guess: Triplets | None) -> None:
        state = self.state
        if state.stage == "start":
            self._start(guess)
        stages = {
            "iterate": self._iterate,
            "sift": self._sift,
            "search": self._probe,
            "refine": self._refine,
        }
        while state.stage != "done":
            stages[state.stage]()
        state.subspace = state.search = None

    def _finish(self, status: str) -> None:
        self.state.status, self.state.stage = status, "done"

    def _start(self, guess: Triplets | None) -> None:
        start, phi = Triplets.none(self.operator), self.projector
        if guess is not None:
            lowest, highest = value_at(phi.low, phi.bound), value_at(phi.high, phi.bound)
            start = guess.select(guess.reaching(lowest, highest, self.job.plan.norm))
        self.state.triplets = start
        self._continue_from(start, max(self.job.part.subspace, len(start)))
        if len(start) and self.job.converged(start).all():
            self._begin_probe()

    def _continue_from(self, triplets: Triplets, size: int) -> None:
        """Filter the unconverged triplets next, with random vectors to make up `size`."""
        job, comm = self.job, self.operator.comm
        # With room to spare, since projections mix the errors of close values.
        level = max(0.05 * job.plan.tol, 3e-15) * job.plan.norm
        lock = (triplets.residuals <= level) & (not job.settings.as_printed)
        active = triplets.select(~lock)
        missing = min(size, self.operator.columns.size) - len(triplets)
        V, U = active.V, active.U if self.two_sided else None
        if missing > 0:
            V = join(V, complement(job, job.random_right(missing), [triplets.V])[0])
            U = U if U is None else join(U, tsqr(comm, job.random_left(missing))[0])
        if U is not None:
            V, U = V / np.sqrt(2), U / np.sqrt(2)
        old = self.state.subspace
        self.state.subspace, self.state.stage = Subspace(V, U, triplets.select(lock)), "iterate"
        if old and missing <= 0:
            self.state.subspace.progress = old.progress

    def _iterate(self) -> None:
        job, state, subspace = self.job, self.state, self.state.subspace
        assert subspace is not None
        if not subspace.V.shape[1]:
            return self._begin_probe()
        if reason := job.limit_reached():
            return self._finish(reason)
        state.triplets = None
        block = subspace.V if subspace.U is None else stack(subspace.V, subspace.U)
        triplets, block, R = self.solver(job, self.projector, block, subspace.locked)
        state.triplets, state.iterations = triplets, state.iterations + 1
        inside = (triplets.s >= job.part.a) & (triplets.s <= job.part.b)
        nearly = self._pending(triplets) & (triplets.residuals < 1e-10 * job.plan.norm)
        poor = inside & (triplets.residuals > 1e-4 * job.plan.norm)
        if nearly.any() and poor.any():
            unmix(self.operator, triplets, nearly, poor)
        job.record_triplets("subspace", triplets, inside)

        least = on_root(self.operator.comm, np.linalg.svd, R, False, False)[-1]
        # A subspace that the caller chose grows only when it cannot work.
        slow = least > (0.99 if job.settings.subspace else 0.25) * self.least_gain
        stuck = self._note_progress(subspace.progress, triplets)
        crowded = stuck and not self._at_rounding_level(triplets)
        if (slow or crowded) and len(triplets) < self.operator.columns.size:
            self._continue_from(triplets, self._grown(len(triplets)))
        elif job.settings.as_printed:
            subspace.V, subspace.U = self.operator.split(block) if self.two_sided else (block, None)
        else:
            self._continue_from(triplets, len(triplets))

        pending = self._pending(triplets)
        if not pending.any() and (inside.any() or state.iterations > 1):
            self._begin_probe()
        elif state.iterations > 1 and self._suspects(triplets)[pending].all():
            state.stage = "sift"
        else:
            self._give_up_if_stuck()

    def _give_up_if_stuck(self) -> None:
        state = self.state
        assert state.subspace is not None
        state.stage = "iterate"
        if (
            state.subspace.progress.idle_iterations >= _PATIENCE
            or state.iterations >= _MOST_ITERATIONS
        ):
            if self.projector.augmented and not self.job.settings.as_printed:
                self._begin_probe()  # and then refine
            else:
                self._finish(STALLED)

    def _grown(self, size: int) -> int:
        return size + max(size // 2, BLOCK)

    def _pending(self, triplets: Triplets) -> np.ndarray:
        left_to_refinement = self.job.settled(triplets) & (self.in_range | self._zeros(triplets))
        return self.job.wanted(triplets) & ~self.job.converged(triplets) & ~left_to_refinement

    def _zeros(self, triplets: Triplets) -> np.ndarray:
        """Solver C has no u for these at all, since it takes u from Av."""
        applies = not (self.projector.augmented or self.job.settings.as_printed)
        return (triplets.s <= self.job.allowed_residual) & applies

    def _suspects(self, triplets: Triplets) -> np.ndarray:
        """A mixture of values from outside has a residual that reaches out of the interval."""
        depth = np.minimum(triplets.s - self.job.part.a, self.job.part.b - triplets.s)
        return 2 * triplets.residuals >= depth

    def _at_rounding_level(self, triplets: Triplets) -> bool:
        pending = self._pending(triplets) & ~self._suspects(triplets)
        cross_residuals = (triplets.s * triplets.residuals)[pending]
        return bool((cross_residuals < 1e-12 * self.job.plan.norm**2).all())

    def _note_progress(self, progress: Progress, triplets: Triplets) -> bool:
        """True once neither more values turn up nor their residuals fall."""
        excess = triplets.residuals[self._pending(triplets)] / self.job.allowed_residual
        decades, found = float(np.log10(excess).sum()), int(self.job.wanted(triplets).sum())
        improved = decades < progress.fewest_decades - max(0.01 * decades, 0.1)
        if improved or found > progress.most_found or self.state.iterations <= 2:
            progress.fewest_decades, progress.idle_iterations = decades, 0
        else:
            progress.idle_iterations += 1
        progress.most_found = max(progress.most_found, found)
        return progress.idle_iterations >= _PATIENCE

    def _sift(self) -> None:
        """Only suspects are left: they are spurious if the filter does not let them through."""
        triplets = self.state.triplets
        assert triplets is not None
        index = np.flatnonzero(self._pending(triplets))
        block = take(triplets.V, index)
        if self.projector.augmented:
            U = take(triplets.U, index)
            block = stack(block, U) / np.sqrt(2) if self.two_sided else stack(block, 0 * U)
        if (self.job.gains(self.projector, block) < 0.9 * self.least_gain).all():
            self._begin_probe()
        else:
            self._give_up_if_stuck()

    def _begin_probe(self) -> None:
        job, triplets = self.job, self.state.triplets
        assert triplets is not None
        refinable = self.projector.augmented | self._zeros(triplets)
        accurate = job.settled(triplets) & (triplets.forward <= 10 * job.allowed_residual)
        good = job.converged(triplets) | (refinable & accurate)
        self.state.triplets = triplets.select(good)
        self.state.search, self.state.stage = new_search(job, self.state.triplets.V), "search"

    def _probe(self) -> None:
        job, state, search, known = self.job, self.state, self.state.search, self.state.triplets
        assert search is not None and known is not None and state.subspace is not None
        if reason := run_search(job, search, counts_iterations=False):
            return self._finish(reason)
        state.search, state.miss_probability = None, search.miss_probability
        extra = one_sided(self.operator, search.V[:, len(known) :].copy(order="F"))
        missed = job.wanted(extra).any()
        if not missed and job.converged(known)[job.wanted(known)].all():
            return self._finish(CONVERGED)
        state.triplets = extract(job, search.V.copy(order="F"))
        if not missed or (self.projector.augmented and not job.settings.as_printed):
            state.stage = "refine"
        elif state.iterations >= _MOST_ITERATIONS:
            self._finish(STALLED)
        else:
            size = max(len(state.triplets), len(state.subspace.locked) + state.subspace.V.shape[1])
            self._continue_from(state.triplets, self._grown(size))
            state.miss_probability = None

    def _refine(self) -> None:
        self._finish(CONVERGED if refine(self.job) else STALLED)
