"""Changing a search's peaked filter when the values turn out to lie elsewhere than was planned."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..constants import BLOCK
from ..errors import FactorFailed, RefusedError
from ..goals import Interval, Nearest
from ..maps.base import Correction
from ..maps.factored import FactoredMap
from ..maps.peaks import DolphFilter, PeakFilter, PowerFilter, band_of
from ..plan.cost import Costs
from ..plan.focus import factored_filters, polynomial_peak
from ..plan.limits import longest_seconds
from ..units import duration
from .cut import HIGHEST_FACTORED_THRESHOLD, Cut, estimates
from .job import Job
from .krylov import RitzPairs
from .state import Search

_MOST_SURPLUS = 32  # unwanted values on a factored filter's flat top
_SHARPENING, _WIDENING = 4.0, 2.0  # of the half-width, at a time
_LOOSEST_SOLVES = 1e-11  # whatever the tolerance, or values would cross the interval's ends
_FAR_FROM_CONVERGED = 1e-3  # a relative residual


def prepare_filter(job: Job) -> None:
    """At the start of a slice: settle which factorisation it uses, if any."""
    part = job.part
    if part.search.map.is_factored:
        # A count's end is not known yet. The search asks for more accuracy as it learns.
        end = part.b if isinstance(job.goal, Interval) else job.plan.bound
        degree = part.search.degree
        job.state.filter = first_factored(
            job, factored_filters(job.plan, part.a, part.b, degree), end
        )


def prepare_refinement(job: Job) -> None:
    """An interior window that has spread to zero is refined as one from zero."""
    phi = job.filter
    if phi.map.is_folded and phi.map.correction is not Correction.NONE and phi.values[0] == 0:
        with suppress(FactorFailed):
            candidates = factored_filters(job.plan, *phi.values, None)
            job.state.filter = first_factored(job, candidates, phi.values[1])


def first_factored(job: Job, candidates: list[PowerFilter], end: float) -> PowerFilter:
    """The first whose factorisation succeeds, with solves that suit values up to `end`."""
    failure = FactorFailed("no factorisation suits this interval")
    for phi in candidates:
        try:
            return _accurate(job, phi, end)
        except FactorFailed as error:
            failure = error.with_traceback(None)
    raise failure


def _accurate(job: Job, phi: PowerFilter, end: float) -> PowerFilter:
    if not isinstance(phi.map, FactoredMap):
        return phi
    needed = phi.map.refinements_for(job.operator, end, min(job.plan.tol, _LOOSEST_SOLVES))
    return replace(phi, map=replace(phi.map, refinements=max(needed, phi.map.refinements)))


def balanced_on(job: Job, phi: PeakFilter, a: float, b: float) -> PeakFilter:
    """A two-sided filter with one gain at a and at b, so that it passes nothing beyond either."""
    if isinstance(phi, PowerFilter):
        return first_factored(job, factored_filters(job.plan, a, b, phi.degree), b)
    from scipy.optimize import brentq  # slow to import, and seldom needed

    def imbalance(centre: float) -> float:
        return float(np.diff(replace(phi, centre=centre).gain_at(np.array([a, b])))[0])

    middle = sum(phi.map.window(a, b)) / 2
    ends = middle - 0.2 * phi.lobe, middle + 0.2 * phi.lobe
    if not (
        phi.lobe < ends[0] < ends[1] < math.pi - phi.lobe
        and imbalance(ends[0]) * imbalance(ends[1]) < 0
    ):
        return phi
    return replace(phi, centre=brentq(imbalance, *ends, xtol=1e-16, rtol=1e-15))


def better_filter(job: Job, state: Search, pairs: RitzPairs, cut: Cut) -> PeakFilter | None:
    phi = job.filter
    if isinstance(phi, PowerFilter) and phi.map.is_factored:
        return _better_factors(job, state, phi, pairs, cut)
    if isinstance(phi, PowerFilter | DolphFilter) and (cut.is_partial or pairs.couplings.size):
        return _better_polynomial(job, state, phi, pairs, cut)
    return None


def _better_factors(
    job: Job, state: Search, phi: PowerFilter, pairs: RitzPairs, cut: Cut
) -> PeakFilter | None:
    a, b = cut.interval
    if (accurate := _accurate(job, phi, b)) != phi:
        return accurate
    if cut.threshold < HIGHEST_FACTORED_THRESHOLD or cut.is_partial or not state.may_sharpen:
        return None
    gains = pairs.values[: cut.wanted]
    values = np.concatenate([state.values, estimates(job, phi, gains)])
    surplus = (values < a) | (values > b)
    # Rounding scatters the gains of zeros, so those at the peak are no surplus to an interval.
    distinct = int((surplus & (phi.gain_at(values) < 0.99)).sum())
    if isinstance(job.goal, Interval):
        is_crowded = distinct > _MOST_SURPLUS
    else:
        is_crowded = surplus.sum() > _MOST_SURPLUS or (distinct > 0 and phi.values[1] > 10 * b)
    if not is_crowded:
        return None

    def width(candidate: PowerFilter) -> float:
        lower, upper = band_of(candidate, HIGHEST_FACTORED_THRESHOLD)
        return upper - lower

    candidates = factored_filters(job.plan, a, b, phi.degree)
    try:
        return first_factored(
            job, [c for c in candidates if _SHARPENING * width(c) < width(phi)], b
        )
    except FactorFailed:
        state.may_sharpen = surplus.sum() < 4 * _MOST_SURPLUS  # the interval may yet shrink
        return None


def _better_polynomial(
    job: Job, state: Search, phi: PeakFilter, pairs: RitzPairs, cut: Cut
) -> PeakFilter | None:
    steps, map = state.steps - state.round_began, phi.map
    target = float(map.angle(job.goal.target)) if isinstance(job.goal, Nearest) else math.pi
    planned = float(abs(np.array(map.window(*phi.values)) - target).max())
    if cut.is_partial:
        # Values in the lobe show within a few steps of each other, so no more are coming.
        is_early = steps < cut.wanted / state.block + 6 and pairs.couplings.size
        if isinstance(phi, PowerFilter) or is_early:
            return None
        half_width = _WIDENING * planned * (1 if cut.wanted + len(state.values) else 2)
    else:
        relative = pairs.residuals[: cut.wanted] / np.maximum(pairs.values[: cut.wanted], 1e-300)
        if (
            steps < 2 * job.part.count / state.block + 8
            or not (relative > _FAR_FROM_CONVERGED).any()
        ):
            return None
        needed = float(abs(map.angle(np.array(cut.interval)) - target).max())
        half_width = max(needed, planned / _SHARPENING if phi.degree > 1 else 1e-3)

    count, costs = max(job.part.count, cut.wanted), Costs.of(job.operator, map)
    new, vectors = polynomial_peak(
        map, target, half_width, lambda h: count * (h / half_width) ** 2, costs, job.plan.tol
    )
    if cut.is_partial:
        return new
    seconds = costs.search(map, new.degree, vectors, vectors)
    # A space that is small enough to fill needs no sharper filter.
    if new.degree < max(2 * phi.degree, 6) or seconds > costs.search(
        map, phi.degree, costs.short, costs.short
    ):
        return None
    if seconds > longest_seconds(job.settings):
        raise RefusedError(
            f"the wanted values lie too close together, against ‖A‖, for a polynomial filter: it "
            f"would take over {duration(seconds)}. Give a stored sparse matrix, which can be "
            "factorised, or more ranks with --checkpoint"
        )
    return new


def restart_block(job: Job, pairs: RitzPairs, basis: np.ndarray, first: int) -> np.ndarray:
    """Random sums of the leading Ritz vectors from `first` on, which carry over a round's work."""
    leading = pairs.vectors[:, first : first + max(int(job.part.count), BLOCK)]
    weights = np.random.default_rng(job.settings.seed).normal(size=(leading.shape[1], BLOCK))
    return basis @ (leading @ weights[:, : leading.shape[1]])
