"""The paper's six by the other libraries, each at the best of its settings."""

import argparse
import math
from dataclasses import asdict
from statistics import geometric_mean

from cjfeast_mpi import svd_interval

from .peer import Eigenproblem
from .problems import PAPER, REPEATS, Problem
from .processes import Row, log, measure, print_table, solve

# A degree times the interval's half-angle. The likeliest winner goes first, and caps the rest.
_SHARPNESS = {"filtlan": (2.0, 1.3, 3.2), "none": (2.0, 3.2, 1.3), "jackson": (3.2, 5.0, 8.0)}
_MOST_FAILURES = 2  # settings that do not finish, before a peer that has no answer yet is left


def _settings(problem: Problem, source: str) -> dict[str, list[Row]]:
    A = Problem.read(source)
    posed, count = Eigenproblem.of(problem, A), problem.count
    is_tiny = problem.reaches_tiny_values
    from_an_end = (
        len(svd_interval(A, problem.interval[0], math.inf, 1e-8)) if not is_tiny else count
    )
    count += 16 * bool(problem.count_above)  # the values at zero come too

    def filters(kind: str) -> list[Row]:
        degrees = (round(x / posed.half_angle) for x in _SHARPNESS[kind])
        return [{"solver": "slepc_eps", "count": count, "kind": kind, "degree": d} for d in degrees]

    def either_way(solver: str) -> list[Row]:
        ways = [] if is_tiny else [{"solver": solver, "count": from_an_end, "kind": "largest"}]
        return [*ways, {"solver": solver, "count": count, "kind": "shifted"}]

    pairs = zip(filters("none"), filters("jackson"), strict=True)
    svd = [{"solver": "slepc_svd", "count": from_an_end, "kind": k} for k in ("cross", "trlanczos")]
    peers = {
        "SciPy": either_way("scipy"),
        "MUMPS": [{"solver": "slepc_eps", "count": count, "kind": "slicing"}],
        "Chebyshev": [setting for pair in pairs for setting in pair],
        "FILTLAN": filters("filtlan"),
        "SLEPc SVD": svd[: 1 if is_tiny else 2],
        "PRIMME": either_way("primme"),
    }
    return peers


def _cell(row: Row) -> str:
    return f"{row['seconds']:.3g} s, {row['count']}, {row['residual']:.0e}"


def peers(arguments: argparse.Namespace) -> None:
    """A peer's fastest setting that finds 98% of the values counts, whatever its residuals."""
    rows, ratios = [], []
    for problem in PAPER:
        source = problem.source(arguments.matrices)
        ours, fastest, cells = solve(problem, source, repeats=REPEATS), math.inf, {}
        for name, settings in _settings(problem, source).items():
            best, failures = None, 0
            python = None if name in ("SciPy", "MUMPS") else arguments.newest
            for setting in settings:
                cap = min(arguments.cap, max(min(5 * fastest, 10), 1.1 * fastest))
                request = {"problem": asdict(problem), "source": source, "repeats": REPEATS}
                own_cap = min(cap, 1.2 * best["seconds"] + 0.5) if best else cap
                row = measure("peer", request | setting, cap=own_cap, python=python)
                log(f"{problem.name}, {name}, {setting}: {row or f'nothing in {own_cap:.3g} s'}")
                label = f" ({setting['kind']} {setting.get('degree', '')}".rstrip() + ")"
                if row and row["count"] >= 0.98 * problem.count:
                    if not best or row["seconds"] < best["seconds"]:
                        best, cells[name] = row, _cell(row) + label * (len(settings) > 1)
                        fastest = min(fastest, row["seconds"])
                elif not best:
                    failures += not row
                    cells[name] = _cell(row) + label if row else cells.get(name, f"> {cap:.2g} s")
                    if failures == _MOST_FAILURES:
                        break
        # On both sides of the peers, as the machine's speed drifts.
        ours = min(ours, solve(problem, source, repeats=REPEATS), key=lambda row: row["seconds"])
        ratios.append(min(fastest, arguments.cap) / ours["seconds"])
        ratio = f"{'> ' * math.isinf(fastest)}{ratios[-1]:.1f}"
        rows.append([problem.label(arguments.matrices), _cell(ours), *cells.values(), ratio])
        log(rows[-1])
    rows.append(["geometric mean", *[""] * (1 + len(cells)), f"{geometric_mean(ratios):.1f}"])
    print_table("Against other libraries", ["problem", "ours", *cells, "best peer / ours"], rows)
