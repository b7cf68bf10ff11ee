"""Solve many random problems and tally the outcomes. Runs under mpirun too."""

import argparse
import time
import traceback
from collections import Counter

from cjfeast_mpi.krylov import space
from cjfeast_mpi.placement.inputs import communicator
from cjfeast_mpi.plan.sharing import Sharing

from . import (
    random_digits,
    random_large,
    random_pencils,
    random_problems,
    random_questions,
    random_tables,
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/study fuzz", description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--largest", type=int, help="rows or columns")
    parser.add_argument("--large", action="store_true", help="known spectra at real sizes")
    parser.add_argument("--questions", action="store_true", help="in place of intervals")
    parser.add_argument("--pencils", action="store_true", help="in place of singular values")
    parser.add_argument("--tables", action="store_true", help="of any layout and precision")
    parser.add_argument("--digits", action="store_true", help="huge scales and chains of calls")
    parser.add_argument("--as-large", action="store_true", help="skip reorthogonalisations")
    parser.add_argument("--all-ranks", action="store_true", help="leave none of them idle")
    arguments, speaks = parser.parse_args(), communicator(None).rank == 0
    if arguments.as_large:
        space._FEWEST_WORTH_SKIPPING = 1
    if arguments.all_ranks:
        Sharing.may_idle = False
    small = random_questions if arguments.questions else random_problems
    random_case = (random_large if arguments.large else small).random_case
    if arguments.tables:
        random_case = random_tables.random_case
    if arguments.digits:
        random_case = random_digits.random_case
    if arguments.pencils:
        random_case = (
            random_pencils.random_large_case if arguments.large else random_pencils.random_case
        )
    sizes = [arguments.largest] if arguments.largest else []
    tally: Counter[str] = Counter()
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.count):
        case, before = random_case(seed, *sizes), time.monotonic()
        try:
            result = case.solve()
            found = case.faults(result)
            outcome = f"{result.status} ({result.report['method']})"
            outcome = ("WRONG" if found else "right") if result.converged else outcome
            if any("went on without" in warning for warning in result.report["warnings"]):
                outcome += ", after a factorisation failed"
                found += result.report["warnings"]
        except Exception as error:
            outcome, found = "ERROR", [repr(error), traceback.format_exc().splitlines()[-4:-1]]
        tally[outcome] += 1
        seconds = time.monotonic() - before
        if speaks and (outcome != "right" or seconds > 10):
            print(f"seed {seed}: {outcome} in {seconds:.1f} s: {case}: {found}", flush=True)
    if speaks:
        print(dict(tally))
    return int(tally["WRONG"] + tally["ERROR"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
