"""The ways in which ranks can share a solve: the fastest for a plan, and in words why."""

import math
from dataclasses import dataclass, replace

from ..errors import InputError
from ..factors.libraries import has_parallel_solver
from ..factors.resolvent import SHIFTED
from ..operators.base import Operator
from ..parallel.collective import on_root
from ..settings import Settings
from ..units import duration
from .analysis import Analysis
from .cost import Costs
from .plans import COLUMNS, IDLE, MUMPS, ROWS, SLICES, FactorPrice, Plan
from .slicing import cheapest, priced
from .survey import Survey

_SCATTERED = 0.25  # of the columns, in all halos together
_FACTOR_SHARE = 0.7  # of the memory; the rest is for the basis
_HOLDERS = 1, 2, 4  # more would each get too few of a block's columns
_WORDS = {
    ROWS: "sharing out the rows",
    SLICES: "sharing out the slices",
    COLUMNS: "sharing out the solves among whole copies of the factors",
    MUMPS: "spreading the factors by MUMPS",
    IDLE: "leaving ranks idle",
}


def holder_counts(ranks: int, most: float = math.inf) -> list[int]:
    """The numbers of these ranks that can each hold a factorisation. With none, MUMPS does."""
    return [x for x in _HOLDERS if x <= min(ranks, most)] + [0] * (
        ranks > 1 and has_parallel_solver()
    )


def factor_room(memory: float, ranks: int, holders: int) -> float:
    return _FACTOR_SHARE * memory * (1 if holders else ranks)


@dataclass
class Sharing:
    """The methods are collective."""

    survey: Survey
    settings: Settings
    can_group: bool
    needs_all_ranks: bool  # as a monitor does, which may be collective

    def __post_init__(self) -> None:
        self.norm, self.memory, self.frame = self.survey.norm, self.survey.memory, self.survey.frame
        self.operator = self.norm.operator

    @property
    def may_idle(self) -> bool:
        return self.settings.method == "auto" and not self.needs_all_ranks

    def group_counts(self) -> list[int]:
        groups, ranks = self.settings.groups, self.operator.comm.size
        if groups and ranks % groups:
            raise InputError(f"{ranks} ranks do not split into {groups} groups: use a divisor")
        if groups and groups > 1 and not self.can_group:
            raise InputError(
                "groups need a stored sparse matrix to copy, and a checkpoint folder, if any, "
                "that all ranks share: leave groups out"
            )
        divisors = [count for count in range(1, ranks + 1) if ranks % count == 0]
        return [groups] if groups else divisors if self.can_group else [1]

    def can_take(self, groups: int, slices: int) -> bool:
        return groups <= slices or self.may_idle or groups == self.settings.groups

    def is_sure_to_fit(self, plan: Plan) -> bool:
        prices = (part.factor for part in plan.slices if part.factor)
        ranks = self.operator.comm.size // plan.groups
        return all(x.most_bytes <= factor_room(self.memory, ranks, x.holders) for x in prices)

    def fastest(self, plan: Plan) -> Plan:
        """The same slices, in the best number of groups and with the best number of holders."""
        costs, plans = Costs.of(self.operator, *plan.maps), []
        for groups in self.group_counts():
            if self.can_take(groups, len(plan.slices)):
                counts = holder_counts(costs.ranks // groups) if plan.factorises else [1]
                ways = [priced(_held_by(plan, holders), costs, groups) for holders in counts]
                plans += [way for way in ways if self.is_sure_to_fit(way)] or ways
        return on_root(self.operator.comm, cheapest, plans, self.memory)

    def repays_partitioning(self, plan: Plan) -> bool:
        """Whether the halos of this plan would cost much more than a graph partitioner."""
        operator, columns, ranks = self.operator, self.operator.columns, self.operator.comm.size
        if ranks == plan.groups or plan.factorises or not operator.is_stored:
            return False
        if not plan.slices or columns.is_on_root:
            return False
        if operator.halo_rows * ranks < _SCATTERED * columns.size:
            return False
        costs = Costs.of(operator, *plan.maps)
        halos = plan.seconds - priced(plan, replace(costs, halo_rows=0), plan.groups).seconds
        return halos > 2 * costs.partitioning(operator.entries)


def _held_by(plan: Plan, holders: int) -> Plan:
    slices = [
        replace(part, factor=replace(part.factor, holders=holders)) if part.factor else part
        for part in plan.slices
    ]
    return replace(plan, slices=slices)


def reason_for(plan: Plan, ranks: int) -> str:
    if ranks == 1:
        return "there is one rank"
    chosen = _WORDS[plan.sharing]
    if plan.sharing == ROWS and plan.factorises:
        chosen += ", while one rank holds the factors,"
    if plan.sharing == IDLE:
        busy = ranks // plan.groups * len(plan.slices) or 1
        chosen = f"leaving {ranks - busy} of {ranks} ranks idle"
    own = plan.ways.get(plan.sharing, plan.seconds)
    others = [
        f"{_WORDS[way]} would {f'take {duration(seconds)}' if seconds < math.inf else 'not fit'}"
        + ", which is too small a gain to count on" * (plan.sharing == IDLE and seconds < own)
        for way, seconds in sorted(plan.ways.items(), key=lambda item: item[1])
        if way != plan.sharing
    ]
    if not others:
        return f"{chosen} is the only way that is open to this matrix, question and options"
    return f"{chosen} is predicted to take {duration(own)}; {'; '.join(others)}"


def whole_factors(
    operator: Operator,
    memory: float,
    is_definite: bool,
    form: str = SHIFTED,
    may_order: bool = True,
) -> FactorPrice | None:
    """The price of a factorisation outside any plan; None if it would not fit.

    Before it says so, it counts the fill, if it `may_order` the matrix for that.
    """
    ranks, is_complex = operator.comm.size, operator.dtype.kind == "c"
    for counted in (False, True)[: 1 + may_order]:
        analysis = Analysis.of(operator, {form}, memory, counted)
        for holders in holder_counts(ranks, most=1):
            price = analysis.prices(holders, is_complex, is_definite).get(form)
            if price and price.most_bytes <= factor_room(memory, ranks, holders):
                return price
    return None
