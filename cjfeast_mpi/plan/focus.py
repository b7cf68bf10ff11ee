"""The peaked filter that suits values whose places are roughly known.

Each filter is judged by its gains at three places: at the best value, at the end of the answer, and
at a guard some values further on. Lanczos takes in the values up to the guard, and after that a
residual falls in each step as the Chebyshev polynomial of the remaining gains rises.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..constants import EPSILON
from ..factors.resolvent import GRAM, LU, PIVOTED, SHIFTED
from ..maps.base import SpectralMap
from ..maps.cayley import END_OVER_SHIFT, LEAST_SHIFT, CayleyMap
from ..maps.edge import EdgeMap
from ..maps.interior import InteriorMap
from ..maps.peaks import ChebyshevFilter, DolphFilter, PeakFilter, PowerFilter, least_gain_on
from .plans import FactorPrice

_LEAST_WIDTH = 1e-7  # of the centre's eigenvalue; pivots on the diagonal grow by the inverse
_HALF_WIDTH_OVER_WIDTH = 4
_FROM_ZERO = 0.6  # a/b below which the values under a cost less than a complex factorisation
_LEAST_GROWTH = 2.2  # the arccosh of a wanted gain over the side lobes, which clears the floor
_MOST_GROWTH = 300  # of a peak, whose height would soon overflow
# To choose from, with the side lobes from the guard on.
_GROWTHS = 6.0, 4.5, 3.2, 2.2, 1.1, 0.5, 0.1, 0.0
_SHIFT_OVER_ORIGIN = 150 * EPSILON
_NEAREST_POLE = 1e-12  # of ‖A‖ᵖ, from the end of the spectrum


@dataclass(frozen=True)
class Outlook:
    target: float  # infinite for the largest values
    best: float  # the value that is nearest it
    answer: tuple[float, float]
    guard: tuple[float, float]  # a wider interval
    count: float  # of the values in that
    runner_up: float = 0.0  # a value some places after the best
    doubt: float = 1.0  # how much slower than these places suggest convergence may be

    def below(self, bound: float) -> "Outlook":
        """No value lies in the bound's own margin, so a filter can fall there."""
        answer = self.answer[0], min(self.answer[1], bound * (1 - 1e-3))
        guard = self.guard[0], min(self.guard[1], bound * (1 - 5e-4))
        return replace(self, answer=answer, guard=guard)

    def steps(self, phi: PeakFilter, block: int, tol: float) -> float:
        last, guard = least_gain_on(phi, *self.answer), least_gain_on(phi, *self.guard)
        last = min(last, phi.map.highest_threshold)
        return self.count / block + self.doubt * steps_to_gain(phi, last, guard, 1 / tol)


def with_guard(count: float, block: int) -> int:
    return int(count + max(2 * block, count / 4))


def steps_to_gain(phi: PeakFilter, gain: float, guard: float, factor: float) -> float:
    """The steps in which a residual falls by the factor, if all else is below the guard's gain."""
    lobes = phi.floor / 2
    guard = max(guard, lobes, EPSILON * gain)
    rate = math.acosh(1 + 2 * (gain - guard) / (guard + lobes)) if gain > guard else 0.0
    return math.log(max(factor, 1.0)) / rate + 1 if rate else math.inf


def polynomial_peaks(map: SpectralMap, outlook: Outlook, tol: float) -> list[PeakFilter]:
    """Of several degrees. The best value's gain must not drown the last one's in its rounding."""
    filters, most = list(_peaks(map, outlook)), min(max(tol / (4 * EPSILON), 300), 1e3)
    best, side = outlook.best, filters[0].side
    if side and (0 < outlook.target < math.inf or map.least_value):
        best = map.value(math.pi * (side > 0))  # the filter rises beyond the target
    safe = [f for f in filters if f.gain_at(best) <= most * least_gain_on(f, *outlook.answer)]
    # A filter that leaves the guard high is a last resort, since the restarts then lose much.
    sharp = [f for f in safe if least_gain_on(f, *outlook.guard) <= 2 * f.floor]
    return sharp or safe[:1] or filters[-1:]


def _peaks(map: SpectralMap, outlook: Outlook) -> Iterator[PeakFilter]:
    """From the highest degree down. Where the guard is too near for one, its edge moves out."""
    side, p, (a, b) = 1, map.power, outlook.answer
    if outlook.target < math.inf:
        centre = float(map.angle(outlook.target))
        inner, outer = (
            abs(np.array(map.window(*x)) - centre).max() for x in (outlook.answer, outlook.guard)
        )
        room = min(centre, math.pi - centre)
        side = 1 if centre > math.pi / 2 and outlook.guard[0] > 0 else -1
        if inner < 0.85 * room:
            outer, widest = min(outer, 0.95 * room), math.sqrt((0.95 * room) ** 2 - inner**2)
            rate = math.sqrt(max(outer**2 - inner**2, 0.0))
            for degree in _degrees(rate, math.ceil(1.2 * _LEAST_GROWTH / widest)):
                lobe = max(outer, math.hypot(inner, 1.2 * _LEAST_GROWTH / degree))
                if degree * lobe < _MOST_GROWTH:
                    yield DolphFilter(map, degree, a, b, centre, float(lobe))
            return
    last, guard, far = (a, outlook.guard[0], 0.0) if side > 0 else (b, outlook.guard[1], map.bound)
    last, guard = (x**p - far**p for x in (last, guard))
    rate = 2 * math.acosh(math.sqrt(max(last / guard, 1.0))) if guard else math.inf
    for degree in dict.fromkeys(degree | (side < 0) for degree in _degrees(rate, 1)):
        edge = (
            min(abs(guard), abs(last) / math.cosh(_LEAST_GROWTH / degree / 2) ** 2) or abs(last) / 4
        )
        yield ChebyshevFilter(map, degree, a, b, (far**p + side * edge) ** (1 / p), side)


def _degrees(rate: float, least: int) -> list[int]:
    degrees = {max(math.ceil(growth / max(rate, 1e-9)), least) for growth in _GROWTHS}
    return sorted(degrees, reverse=True)


def is_interior(a: float, b: float) -> bool:
    return a > _FROM_ZERO * b


def factored_peak(
    price: FactorPrice,
    bound: float,
    sign: int,
    a: float,
    b: float,
    is_inside: bool,
    sharpens: bool = True,
    origin: float = 0.0,
) -> PowerFilter | None:
    """None if this form cannot serve the interval. `sign` is that of a Hermitian A's values.

    Unless it `is_inside` the spectrum, the filter passes all values below the interval too.
    Subspace iteration puts a Jackson filter on the map, whose window should end near π/2. Lanczos
    takes the map as it is, and so `sharpens` it. A shift must show beside a frame's `origin` too.
    """
    form, b = price.form, min(b, bound)
    least = max(LEAST_SHIFT[form] * bound, _SHIFT_OVER_ORIGIN * abs(origin))
    power = 1 if form == SHIFTED else 2
    common = bound, form, sign if form == SHIFTED else 1, price.solve_work, 0
    if is_inside and a > 10 * least:
        centre = ((a**power + b**power) / 2) ** (1 / power)
        width = (b**power - a**power) / 2 / (_HALF_WIDTH_OVER_WIDTH if sharpens else 1)
        narrowest = 4 * least * centre if form == PIVOTED else _LEAST_WIDTH * centre**power
        map: SpectralMap = InteriorMap(*common, centre, max(width, narrowest, least**power))
        return None if form == LU else PowerFilter(map, 1, a, b)
    shift = max(b / (END_OVER_SHIFT if sharpens else 1) * (form != LU), least)
    return PowerFilter(CayleyMap(*common, shift), 1, a, b) if sharpens or form != LU else None


def edge_peak(price: FactorPrice, bound: float, sign: int, outlook: Outlook) -> PowerFilter | None:
    """With its pole beyond the best value by as much as the runner-up lies on the other side."""
    is_top, form = outlook.target == math.inf, price.form
    if (outlook.target and not is_top) or form not in (GRAM, GRAM if is_top else SHIFTED):
        return None
    power, side = 1 if form == SHIFTED else 2, 1 if is_top else -1
    near, far = (
        abs(outlook.best**power - x**power) for x in (outlook.runner_up, outlook.guard[not is_top])
    )
    pole = outlook.best**power + side * max(
        near, far / END_OVER_SHIFT, _NEAREST_POLE * bound**power
    )
    if pole <= 0:
        return None
    centre, sign = pole ** (1 / power), sign if form == SHIFTED else -side
    map = EdgeMap(centre if is_top else bound, form, sign, price.solve_work, 0, centre, is_top)
    return PowerFilter(map, 1, *outlook.answer)
