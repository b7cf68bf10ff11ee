"""The peaked filter that suits an interval. A search asks again as its interval moves."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..constants import BLOCK
from ..factors.resolvent import AUGMENTED, GRAM, LU, PIVOTED, SHIFTED
from ..maps.base import SpectralMap
from ..maps.cayley import CayleyMap
from ..maps.interior import InteriorMap
from ..maps.peaks import DolphFilter, PeakFilter, PowerFilter
from .cost import Costs
from .plans import Plan

# The least τ/‖A‖ at which refinement of a form's solves contracts well. LU's stands for none.
_LEAST_SHIFT = {SHIFTED: 1e-12, LU: 1e-17, GRAM: 2e-7, AUGMENTED: 2e-7, PIVOTED: 1e-12}
_LEAST_WIDTH = 1e-7  # of the centre's eigenvalue; pivots on the diagonal grow by the inverse
_END_OVER_SHIFT = 30  # b/τ: nearly as fast as τ = 0, and the gains span but three decades
_HALF_WIDTH_OVER_WIDTH = 4
_FROM_ZERO = 0.6  # a/b below which the values under a cost less than a complex factorisation
# To choose from: a Dolph filter's lobe over the half-width that holds the wanted values, and the
# logarithm of twice its peak over its side lobes.
_LOBES, _HEIGHTS = np.meshgrid([1.2, 1.4, 1.7, 2.2, 3.0], [2.5, 3.0, 4.0, 5.0, 6.0])
_WIDEST_LOBE = 2.0


def is_interior(a: float, b: float) -> bool:
    return a > _FROM_ZERO * b


def factored_filters(plan: Plan, a: float, b: float, degree: int | None) -> list[PowerFilter]:
    """One for each factorisation that the plan allows, in the order in which to try them."""
    bound, b = plan.bound, min(b, plan.bound)
    # Subspace iteration puts a Jackson filter on the map, whose window should end near π/2.
    for_lanczos = plan.method == "lanczos"
    maps: list[SpectralMap] = []
    for price in plan.factors:
        form, least = price.form, _LEAST_SHIFT[price.form] * bound
        power = 1 if form == SHIFTED else 2
        common = bound, form, plan.sign if form == SHIFTED else 1, price.solve_work, 0
        if is_interior(a, b) and a > 10 * least:
            if form != LU and (form != SHIFTED or plan.is_semidefinite):
                centre = ((a**power + b**power) / 2) ** (1 / power)
                width = (b**power - a**power) / 2 / (_HALF_WIDTH_OVER_WIDTH if for_lanczos else 1)
                narrowest = 4 * least * centre if form == PIVOTED else _LEAST_WIDTH * centre**power
                maps.append(InteriorMap(*common, centre, max(width, narrowest, least**power)))
        elif form != LU:
            shift = max(b / (_END_OVER_SHIFT if for_lanczos else 1), least)
            maps.append(CayleyMap(*common, shift))
        elif for_lanczos:
            maps.append(CayleyMap(*common, least))
    return [PowerFilter(map, degree or 1, a, b) for map in maps]


def power_vectors(count: float, tol: float) -> float:
    """The basis that a power filter needs, as measured where the values are evenly spread."""
    return 2.2 * count + BLOCK * (4 - 0.7 * math.log10(tol))


def polynomial_peak(
    map: SpectralMap,
    centre: float,
    half_width: float,
    count_within: Callable[[Any], Any],
    costs: Costs,
    tol: float,
) -> tuple[PeakFilter, float]:
    """The cheapest filter for the values within `half_width` of an angle, and its basis.

    Lanczos takes in the values of the lobe, and then gains the ratio of the gain at the half-width
    to the side lobes in each step.
    """
    to_end = min(centre, math.pi - centre)
    if 0 < to_end < _LOBES.max() * half_width:  # the lobe could meet its mirror image
        end = 0.0 if centre < math.pi / 2 else math.pi
        return polynomial_peak(map, end, half_width + to_end, count_within, costs, tol)
    window = map.values(max(centre - half_width, 0.0), min(centre + half_width, math.pi))
    if half_width * _LOBES.min() > _WIDEST_LOBE:
        vectors = power_vectors(float(count_within(half_width)), tol)
        if centre == map.peak_angle:
            return PowerFilter(map, 1, *window), vectors
        return DolphFilter(map, 1, *window, centre, _WIDEST_LOBE), vectors
    lobes = np.minimum(_LOBES * half_width, _WIDEST_LOBE)
    degrees = np.maximum(np.ceil(_HEIGHTS / lobes), 2)
    rates = degrees * np.sqrt(lobes**2 - half_width**2) - math.log(2) * (to_end > 0)
    vectors = count_within(lobes) + BLOCK * (math.log(10 / tol) / np.maximum(rates, 0.1) + 3)
    seconds = np.where(rates > 2, costs.search(map, degrees, vectors, vectors), math.inf)
    best = np.unravel_index(seconds.argmin(), seconds.shape)
    phi = DolphFilter(map, int(degrees[best]), *window, centre, float(lobes[best]))
    return phi, float(vectors[best])
