"""The search: expand until converged; certify; otherwise lock, widen and go round again."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from ..linalg.blocks import join, take
from ..parallel.collective import on_root
from ..petsc.events import phase
from .certificate import MOST_UNSEEN, Verdict, certify
from .gram_schmidt import InnerProduct
from .space import RitzPairs, Space, begin, expand, restart, ritz_pairs, ritz_vectors

_NARROWEST_LATER_BLOCK, _WIDEST_BLOCK = 8, 64
# Decades that a residual falls in a step. These three are fitted to a hundred searches.
_FASTEST_RATE, _SLOWEST_RATE = 2.0, 0.5
_SPEEDING_UP = 1.3  # residuals fall ever faster: their rate to the end over their last
_MOST_DECADES = 16
_NEAR = 1e6  # times their tolerance: any number of such pairs may converge together
_GUARD_BLOCKS = 4
_OVERDRAFT = 6  # a basis may exceed its capacity by one part in so many, to end without a restart
_BREAKDOWN = 1e-8  # of the squared length of HQ, left in a direction of the next block
_VERDICT_SPACING = 1.08
_PATIENCE = 100  # steps
_ALIKE = 1 - 1e-8  # of the greatest eigenvalue: its copies, as far as a short round can tell


class Cut(NamedTuple):
    """What a stopping rule wants of the Ritz pairs as they stand."""

    threshold: float  # every eigenvalue that reaches it must be found
    wanted: int  # leading pairs that must converge; perhaps more than there are yet
    tolerances: np.ndarray  # for the residual of each pair
    labels: np.ndarray  # a number for each pair, which stays with it when it is locked
    is_partial: bool = False  # whether lower values must wait until these are locked


class Test(NamedTuple):
    pairs: RitzPairs
    cut: Cut
    converged: int  # leading pairs
    excess: np.ndarray  # the wanted pairs' residuals over their tolerances


class Rule(Protocol):
    """The methods are collective, and give the same answer on every rank."""

    chance: float  # of a missed eigenvalue, that may be taken

    def needs_round(self) -> bool:
        """Asked before each round."""

    def cut(self, values: np.ndarray, bulk: float) -> Cut:
        """`bulk` is ‖HQ‖ for the last block: about what H makes of a residual."""

    def check(self, images: np.ndarray) -> None:
        """Of HQ for the last block, in terms of the basis. Raises if H cannot have made that."""

    def goes_on(self, test: Test | None) -> bool:
        """Asked after each step, unless its test ends the round."""

    def test_cost(self, size: int) -> float:
        """What a test of so large a basis costs, in steps."""


class Cleared(NamedTuple):
    """A range in which a round has missed nothing, though a value above it filled the block."""

    lowest: float
    reach: float
    chance: float
    most_found: int  # it holds until more vectors than this have been found


@dataclass
class Search:
    """All that a search needs to go on. It changes only between two products with H."""

    locked: np.ndarray
    labels: np.ndarray
    width: int
    capacity: int  # of the basis, before it restarts
    rounds: int = 0  # that have begun
    guards: list[int] = field(default_factory=list)  # locked vectors that are not wanted
    space: Space | None = None  # None between two rounds
    steps: int = 0  # of this round, as are the figures below
    next_test: int = 0  # at the latest
    countdown: tuple[float, float] = (0.0, math.inf)  # see _is_test_due
    best: tuple[int, float, float] = (0, math.inf, -math.inf)  # see _is_stuck
    overdraft: int = 0  # vectors that the basis may have beyond its capacity
    cleared: Cleared | None = None  # this and the next only save time, and need not be stored
    next_verdict: int = 0

    @property
    def is_full(self) -> bool:
        return bool(self.space and len(self.space.T) > self.capacity + self.overdraft)


class Ending(NamedTuple):
    chance: float | None  # of a missed eigenvalue; None if the rule or a stall ended the search
    test: Test | None  # the last
    has_stalled: bool = False


def search(
    state: Search, H: Callable[[np.ndarray], np.ndarray], product: InnerProduct, rule: Rule
) -> Ending:
    """Lock every eigenvector of H that the rule wants.

    A round finds at most as many copies of an eigenvalue as its block is wide, and can show that
    there are no more only if it finds fewer. If the rule stops it, the round stays open.
    """
    test = None
    while state.space or rule.needs_round():
        if state.space is None:
            with phase("Orthog"):
                state.space = begin(product, state.locked, state.width)
            state.rounds, state.steps = state.rounds + 1, 0
            # A round that follows locked vectors may have nothing left to find, and end at once.
            soonest = 0.0 if state.locked.shape[1] else _MOST_DECADES / _FASTEST_RATE
            state.next_test = _steps_to_wait(soonest, rule.test_cost(0))
            state.countdown, state.best = Search.countdown, Search.best
            state.next_verdict = state.overdraft = 0
        if not state.space.V.shape[1]:
            break
        test, verdict = _round(state, state.space, H, product, rule)
        if verdict is None:
            return Ending(None, test)
        assert test
        if verdict.chance <= rule.chance and verdict.reach == math.inf:
            lock(state, product, test, test.cut.wanted)
            return Ending(verdict.chance, test)
        if verdict.chance <= rule.chance and not state.cleared:
            most = state.locked.shape[1] + test.cut.wanted + MOST_UNSEEN
            state.cleared = Cleared(test.cut.threshold, verdict.reach, verdict.chance, most)

        # Some converged neighbours are locked too, since the next round gains from the wider gap.
        guards = 0 if test.cut.is_partial else _GUARD_BLOCKS * state.width
        count = min(test.converged, test.cut.wanted + guards)
        lock(state, product, test, count)
        if not test.converged and state.width == _WIDEST_BLOCK:
            return Ending(None, test, has_stalled=True)
        if verdict.copies >= state.width or not (test.cut.wanted and test.converged):
            state.width = min(2 * state.width, _WIDEST_BLOCK)
        if not test.cut.is_partial:  # a wide block soonest shows that nothing is left
            state.width = max(state.width, _NARROWEST_LATER_BLOCK)
        state.capacity = max(state.capacity - count, 8 * state.width)  # the locked take room too
    state.space = None
    return Ending(0.0, test)


def _round(
    state: Search,
    space: Space,
    H: Callable[[np.ndarray], np.ndarray],
    product: InnerProduct,
    rule: Rule,
) -> tuple[Test | None, Verdict | None]:
    """The last test and the verdict on it, which is None if the rule stopped the round."""
    while True:
        image = H(space.next_block)
        with phase("Orthog"):
            most = state.capacity + state.capacity // _OVERDRAFT + 2 * state.width
            expand(space, image, product, state.locked, most)
        del image
        rule.check(space.T[:, -state.width :])
        state.steps += 1
        is_exhausted = not space.next_block.shape[1]
        if not (_is_test_due(state, space) or state.is_full or is_exhausted):
            if not rule.goes_on(None):
                return None, None
            continue

        test = tested(state, product, rule)
        cut = test.cut
        if is_exhausted and not cut.is_partial:
            return test, Verdict(0.0, False)
        if test.converged >= cut.wanted and state.steps >= state.next_verdict:
            verdict = _verdict(state, space, product, test, rule.chance)
            # Each restart makes a verdict dearer, until it outweighs many steps.
            state.next_verdict = int(_VERDICT_SPACING * state.steps) if space.kept else 0
            is_certified = verdict.chance <= rule.chance
            if is_certified and test.converged >= verdict.covered:
                return test._replace(
                    cut=cut._replace(wanted=max(cut.wanted, verdict.covered))
                ), verdict
            if not (is_certified or verdict.may_fall):
                return test, verdict
        if state.is_full and _is_stuck(state, space, test):
            return test, Verdict(1.0, False)
        _schedule(state, space, test, rule.test_cost(space.size))
        if not rule.goes_on(test):
            return test, None
        if state.is_full and space.next_block.shape[1] == state.width:
            _make_room(state, space, product, test)


def tested(state: Search, product: InnerProduct, rule: Rule) -> Test:
    assert state.space
    pairs = ritz_pairs(product.comm, state.space)
    squares = abs(state.space.T[:, -state.width :]) ** 2
    # Near a breakdown the next block is mostly rounding, and unlike the last one.
    is_noise = squares[state.space.size :].sum(1).min(initial=np.inf) < _BREAKDOWN * squares.sum()
    cut = rule.cut(pairs.values, pairs.values[0] if is_noise else math.sqrt(squares.sum(0).max()))
    # After a restart T is not banded, and the residuals of its pairs stop falling at its rounding.
    precision = np.finfo(pairs.values.dtype)
    least = max(precision.eps * pairs.values[0] * bool(state.space.kept), precision.tiny**0.5)
    excess = pairs.residuals / np.maximum(cut.tolerances, least)
    return Test(pairs, cut, int(np.append(excess > 1, True).argmax()), excess[: cut.wanted])


def _verdict(
    state: Search, space: Space, product: InnerProduct, test: Test, allowed: float
) -> Verdict:
    if test.cut.is_partial:
        leading = test.pairs.values[: test.cut.wanted]
        copies = int((leading > _ALIKE * leading[0]).sum())
        return Verdict(1.0, False, copies * (2 * copies > len(leading)))
    # Round r may take the share 1/(r(r + 1)) of the chance, so that all together take no more.
    rounds = state.rounds * (state.rounds + 1)
    noise = space.noise * math.sqrt(len(space.origin.discarded) + 1)  # kept vectors gather it
    threshold, earlier, cleared = test.cut.threshold, 0.0, state.cleared
    found = state.locked.shape[1] + test.cut.wanted
    if cleared and cleared.lowest <= threshold < cleared.reach and found <= cleared.most_found:
        threshold, earlier = cleared.reach, cleared.chance
    arguments = space.origin, *test.pairs[:3], noise, threshold, allowed / rounds
    with phase("Probe"):
        verdict = on_root(product.comm, certify, *arguments)
    return verdict._replace(chance=min(max(verdict.chance * rounds, earlier), 1.0))


def _rate(space: Space, width: int, value: float) -> float:
    """The decades by which the last step has cut the residual of a Ritz pair with this value.

    The last blocks A and B of T show where the eigenvalues that are not yet resolved lie: within 2β
    of α, for the mean α of A's diagonal and the root mean square β of B's singular values. A
    residual falls as fast as Chebyshev's polynomials for that range grow at the value.
    """
    A, B = space.T[: space.size][-width:, -width:], space.T[space.size :, -width:]
    alpha, beta = float(A.trace().real) / width, math.sqrt(np.vdot(B, B).real / width)
    return math.acosh(max((value - alpha) / (2 * beta), 1)) / math.log(10) if beta else 0.0


def _is_test_due(state: Search, space: Space) -> bool:
    """Counts down the decades that the least wanted pair had left to go at the last test."""
    value, decades = state.countdown
    if decades < math.inf:
        state.countdown = value, decades - _rate(space, state.width, value)
    return state.countdown[1] <= 0 or state.steps >= state.next_test


def _schedule(state: Search, space: Space, test: Test, test_cost: float) -> None:
    """Test again when it should succeed, or when the steps between outweigh the test."""
    decades = min(math.log10(test.excess.max(initial=1.0)), _MOST_DECADES)
    value = float(test.pairs.values[len(test.excess) - 1])
    state.countdown = value, decades or math.inf
    rate = max(_SPEEDING_UP * _rate(space, state.width, value), _SLOWEST_RATE)
    far_off = test.cut.wanted - (test.excess <= _NEAR).sum()
    soonest = max(decades / rate, far_off / state.width / 2)
    state.next_test = state.steps + _steps_to_wait(soonest, test_cost)
    # A round that is about to end borrows the room that its finds will take once they are locked.
    spare = 0 if space.kept else min(state.capacity // _OVERDRAFT, test.cut.wanted)
    state.overdraft = spare * (len(space.T) + soonest * state.width <= state.capacity + spare)


def _steps_to_wait(soonest: float, test_cost: float) -> int:
    """Waiting w steps costs w/2 too many at the end, and saves all but one in w of the tests.

    The dearer a test is, the better it is to come a little late than to come twice.
    """
    return round(min(soonest, 1 + math.sqrt(8 * test_cost * soonest)) + math.sqrt(test_cost))


def _is_stuck(state: Search, space: Space, test: Test) -> bool:
    """Whether for half the round no leading Ritz value has risen, and no residual has fallen."""
    leading = max(test.cut.wanted, 1)
    residual, total = test.pairs.residuals[:leading].max(), test.pairs.values[:leading].sum()
    _, least, greatest = state.best
    if residual < least / 2 or total > greatest + leading * space.noise:
        state.best = state.steps, float(min(residual, least)), float(max(total, greatest))
    return state.steps > 2 * state.best[0] + _PATIENCE


def _make_room(state: Search, space: Space, product: InnerProduct, test: Test) -> None:
    """Restart; or allow a larger basis, if the wanted pairs crowd it."""
    wanted = min(test.cut.wanted, space.size)
    if (needed := int(1.4 * wanted) + 5 * state.width) > state.capacity:
        state.capacity = int(1.3 * needed)
    else:
        keep = min((wanted + state.capacity) // 2, state.capacity - 3 * state.width)
        with phase("Orthog"):
            restart(space, product, test.pairs, min(keep, space.size - 1))


def lock(state: Search, product: InnerProduct, test: Test, count: int) -> None:
    """End the round, and keep its leading Ritz vectors."""
    assert state.space
    if count := min(count, state.space.size):
        with phase("Orthog"):
            found = ritz_vectors(state.space, product, test.pairs, count, test.cut.wanted)
        first = state.locked.shape[1]
        state.guards += range(first + test.cut.wanted, first + count)
        state.labels = np.append(state.labels, test.cut.labels[:count])
        state.locked = join(state.locked, found)
    state.space = None


def finds(state: Search) -> tuple[np.ndarray, np.ndarray]:
    """The locked vectors that were wanted, and their labels."""
    if not state.guards:
        return state.locked, state.labels
    wanted = np.delete(np.arange(state.locked.shape[1]), state.guards)
    return take(state.locked, wanted), state.labels[wanted]
