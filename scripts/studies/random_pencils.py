"""Random pencils with what real models bring, and the check of an answer against their truth.

Each starts as a well-scaled model, whose values come from dense LAPACK or from a closed form. It is
then dressed in ways that keep those values: penalties, identity rows, mixed units and the like.
"""

import math
import warnings
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import norm as sparse_norm

from cjfeast_mpi import eigh_interval, partial_eigh

from .models import laplacian, opaque
from .pencil_models import box, box_values, solid

_PENALTY = 1e30


@dataclass
class Case:
    A: sp.csr_matrix
    M: sp.csr_matrix | None
    values: np.ndarray  # the finite ones, ascending
    words: list[str]
    units: Any = 1.0  # by which A and M have been multiplied on both sides
    is_buckling: bool = False
    has_penalties: bool = False
    spread: float = 1.0  # by which the errors of the true values exceed rounding
    question: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    forms: tuple[str, str] = ("stored", "stored")

    def __str__(self) -> str:
        size = self.A.shape[0]
        return f"{', '.join(self.words)}; {size} {self.forms} {self.question} {self.options}"

    @property
    def mass(self) -> sp.csr_matrix:
        return sp.eye(self.A.shape[0], format="csr") if self.M is None else self.M

    def solve(self) -> Any:
        convert = {"stored": lambda X: X, "matrix-free": opaque, "vector": lambda X: X.diagonal()}
        A, M = (
            None if X is None else convert[form](X)
            for X, form in zip((self.A, self.M), self.forms, strict=True)
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            if "interval" in self.question:
                return eigh_interval(A, *self.question["interval"], M=M, **self.options)
            return partial_eigh(A, M, **self.question, **self.options)

    def faults(self, result: Any) -> list[str]:
        (w, X), tol = result.to_numpy(), result.report["tol"]
        found, inverse = [], sp.diags(np.ones(len(X)) / self.units)
        plain = [inverse @ Y @ inverse for Y in (self.A, self.mass)]
        if self.has_penalties:  # whose rows are then scaled like the others
            diagonal = abs(plain[0].diagonal())
            typical = np.median(diagonal[diagonal < 1e-10 * diagonal.max()])
            inverse = inverse @ sp.diags(
                np.where(diagonal > 1e10 * typical, (typical / (diagonal + typical)) ** 0.5, 1)
            )
            plain = [inverse @ Y @ inverse for Y in (self.A, self.mass)]
        norms = [sparse_norm(Y, 1) for Y in plain]
        checks = [
            ("given", self.A, self.mass, X, 1),
            ("like", *plain, X / inverse.diagonal()[:, None], 30),
        ]
        for name, A, M, Y, slack in checks:
            sizes = (sparse_norm(A, 1) + abs(w) * sparse_norm(M, 1)) * np.linalg.norm(Y, axis=0)
            errors = np.linalg.norm(A @ Y - M @ Y * w, axis=0)
            if (errors > (slack * tol + 1e-15) * sizes).any():
                found.append(f"a residual of {(errors / sizes).max():.1e} in the {name} units")
        W = self.A if self.is_buckling else self.mass
        rounding = 1e-15 * (abs(X) * (abs(W) @ abs(X))).sum(0).max(initial=0.0)
        loss = abs(X.conj().T @ (W @ X) - np.eye(len(w))).max(initial=0.0)
        if loss > 1e-12 + 10 * rounding:
            found.append(f"orthogonality is lost by {loss:.1e}")
        return found + self._wrong_values(w, norms[0] / norms[1], tol)

    def _wrong_values(self, w: np.ndarray, scale: float, tol: float) -> list[str]:
        def slack(values: np.ndarray) -> np.ndarray:
            sizes = scale + abs(values) + self.is_buckling * values**2 / scale
            by_tol = np.minimum(30 * tol * sizes, math.sqrt(tol) * abs(values))
            return by_tol + 1e-13 * self.spread * sizes

        true, question = self.values, self.question
        if (np.diff(w) < 0).any():
            return ["the values do not ascend"]
        if "interval" in question:
            (a, b), bars = question["interval"], slack(true)
            inner = true[(true >= a + bars) & (true <= b - bars)]
            outer = true[(true >= a - bars) & (true <= b + bars)]
            runs = [outer[first : first + len(w)] for first in range(len(outer) - len(w) + 1)]
            is_right = len(inner) <= len(w) and any(
                (abs(run - w) <= slack(run)).all() and np.isin(inner, run).all() for run in runs
            )
            return [] if is_right else [f"{len(w)} values, of {len(inner)} to {len(outer)}"]
        (word, count), *_ = question.items()
        rank = {
            "lowest": lambda x: x,
            "highest": lambda x: -x,
            "largest": lambda x: -abs(x),
            "nearest": lambda x: abs(x - question.get("target", 0.0)),
        }[word]
        best = true[np.argsort(rank(true), kind="stable")[:count]]
        if len(w) != count:
            return [f"{len(w)} values for {count}"]
        errors = abs(np.sort(rank(w)) - rank(best)) / slack(best)
        return [f"a value is off by {errors.max():.1e} times its slack"] * bool(errors.max() > 1)


def _sides(rng: np.random.Generator, size: int) -> list[int]:
    """Equal ones give multiple values."""
    # Inside the spectrum of a larger solid, one factorisation takes minutes.
    axes = int(rng.integers(1 if size < 3000 else 2, 4 if size < 20_000 else 3))
    side = size ** (1 / axes)
    shares = np.ones(axes) if rng.random() < 0.4 else rng.uniform(0.7, 1.3, axes)
    return [max(int(side * share), 3) for share in shares]


def _springs(rng: np.random.Generator, size: int, is_free: bool) -> sp.csr_matrix:
    """A ring with random chords."""
    chords = rng.integers(size, size=(2, size // 3))
    i, j = (
        np.append(np.arange(size), chords[0]),
        np.append(np.arange(1, size + 1) % size, chords[1]),
    )
    links = sp.csr_matrix((rng.uniform(0.3, 3, len(i)) * (i != j), (i, j)), (size, size))
    links = links + links.T
    ground = (rng.random(size) < 0.1) | (np.arange(size) == 0)
    return sp.csr_matrix(sp.diags(links @ np.ones(size) + ground * (not is_free)) - links)


def _small_model(rng: np.random.Generator, size: int) -> Case:
    kind = rng.choice(["box", "solid", "springs", "overlap", "massless", "rank", "buckling"])
    is_free, spread = rng.random() < 0.4 and kind != "buckling", 1.0
    if kind == "solid":
        A, M = solid(
            *(max(x - 1, 1) for x in [*_sides(rng, size // 3), 2, 2][:3]), is_clamped=not is_free
        )
    elif kind == "springs":
        A = _springs(rng, size, is_free)
        M = None if rng.random() < 0.5 else sp.diags(rng.uniform(0.2, 5, size), format="csr")
    else:
        A, M = box(*_sides(rng, size), is_fixed=not is_free)
    size = A.shape[0]
    if kind == "overlap":  # an indefinite Hamiltonian in a basis that is nearly dependent
        basis = _springs(rng, size, True) / 10 + sp.eye(size) / 10 ** rng.uniform(-1, 3)
        A = basis @ (_springs(rng, size, False) - sp.diags(rng.uniform(0, 8, size))) @ basis
        M = basis @ basis
        spread = np.linalg.cond(M.toarray())
    if kind == "massless":
        kept = sp.diags(1.0 * ((rng.random(size) < rng.uniform(0.2, 0.9)) | (np.arange(size) == 0)))
        M = kept @ (M if rng.random() < 0.5 else sp.diags(M.diagonal())) @ kept
    if kind == "rank":  # masses between the nodes
        between = sp.diags([1.0, 0.5], [0, 1], (size, size), "csr")[:: int(rng.integers(2, 4))]
        M = between.T @ between
    if kind == "buckling":
        loads = rng.uniform(-rng.random(), 1, size) * (rng.random(size) < rng.choice([0.7, 1]))
        loads[:2] = 1, -1
        root = sp.eye(size) if rng.random() < 0.5 else sp.diags([1.0, -0.5], [0, 1], (size, size))
        M = root.T @ sp.diags(loads) @ root
    A, M = sp.csr_matrix(A), None if M is None else sp.csr_matrix(M)
    case = Case(A, M, np.empty(0), [str(kind)] + ["free"] * is_free, spread=spread)
    stiffness, mass = A.toarray(), case.mass.toarray()
    if kind in ("massless", "rank", "buckling"):
        shift = 0.0 if kind == "buckling" else np.trace(stiffness) / np.trace(mass)
        inverses = scipy.linalg.eigvalsh(mass, stiffness + shift * mass)
        finite = inverses[np.argsort(-abs(inverses))[: np.linalg.matrix_rank(mass)]]
        case.values, case.is_buckling = np.sort(1 / finite - shift), kind == "buckling"
        case.spread = np.linalg.cond(stiffness + shift * mass) / 10 + 1
    else:
        case.values = scipy.linalg.eigvalsh(stiffness, mass)
    if rng.random() < 0.2:
        copies = int(rng.integers(2, 7))
        case.A, case.M = (X if X is None else sp.kron(sp.eye(copies), X, "csr") for X in (A, M))
        case.values = np.repeat(case.values, copies)
        case.words.append(f"{copies} copies")
    return case


def _large_model(rng: np.random.Generator, size: int) -> Case:
    kind, sides = rng.choice(["box", "box", "grid", "plate", "massless"]), _sides(rng, size)
    if kind in ("box", "massless"):
        is_fixed = rng.random() < 0.6
        sides = [int(x / 2 ** (1 / len(sides))) + 2 for x in sides] if kind == "massless" else sides
        A, M = box(*sides, is_fixed=is_fixed)
        if kind == "massless":  # each node carries one that follows it
            link = sp.kron([[1, -1], [-1, 1]], sp.diags(A.diagonal()))
            A, M = (sp.block_diag([X, 0 * M], "csr") for X in (A, M))
            A = sp.csr_matrix(A + link)
            M.eliminate_zeros()
        values = box_values(*sides, is_fixed=is_fixed)
        return Case(A, M, values, [f"{kind} {sides}"] + ["free"] * (not is_fixed))
    if kind == "plate":
        sides = [int(size**0.5 * share) for share in rng.uniform(0.7, 1.3, 2)]
    lines = [4 * np.sin(np.pi / 2 * np.arange(1, n + 1) / (n + 1)) ** 2 for n in sides]
    A, values = laplacian(*sides), reduce(np.add.outer, lines)
    if kind == "grid":
        return Case(A, None, np.sort(values.ravel()), [f"grid {sides}"])
    # Pressed along one side, and pulled along the other.
    pull = rng.uniform(0.1, 1)
    M = sp.csr_matrix(sp.kronsum(laplacian(sides[0]), -pull * laplacian(sides[1])))
    values = np.sort((values**2 / np.subtract.outer(lines[0], pull * lines[1])).ravel())
    return Case(A @ A, M, values, [f"plate {sides}"], is_buckling=True, spread=100.0)


def _with_fixed_rows(rng: np.random.Generator, case: Case) -> None:
    """More unknowns, coupled to the model's and then held at zero."""
    size, kind = case.A.shape[0], rng.choice(["penalty", "identity rows", "identity rows alone"])
    count = max(int(size * rng.choice([0.05, 0.3, 1.5] if size < 500 else [0.05])), 1)
    places = np.arange(count), rng.integers(size, size=count)
    links = sp.csr_matrix((np.full(count, 0.1), places), (count, size))
    stiff, heavy = (abs(X.diagonal()).mean() for X in (case.A, case.mass))
    rows, columns = kind == "penalty", kind != "identity rows"
    corner = (_PENALTY if rows else 1.0) * sp.eye(count)
    case.A = sp.bmat([[case.A, stiff * columns * links.T], [stiff * rows * links, corner]], "csr")
    if case.M is not None or not rows:
        M = sp.eye(size) if case.M is None else case.M
        case.M = sp.block_diag([M, heavy * rows * sp.eye(count)], "csr")
    case.has_penalties = True if rows else case.has_penalties
    case.units = np.append(np.ones(size), np.full(count, 1.0 if rows else stiff**-0.5))
    case.words.append(str(kind))


def _dress(rng: np.random.Generator, case: Case) -> None:
    if not case.is_buckling and rng.random() < 0.25:
        shift = case.values[int(len(case.values) * rng.random() ** 3)] * rng.uniform(0.9, 1.1)
        case.A, case.values = sp.csr_matrix(case.A - shift * case.mass), case.values - shift
        case.words.append("shifted")
    if rng.random() < 0.3:
        _with_fixed_rows(rng, case)
    size, factors = case.A.shape[0], np.ones(case.A.shape[0])
    if case.M is not None and rng.random() < 0.35:
        factors = 10 ** rng.uniform(-5, 5, size if rng.random() < 0.5 else 3)
        factors = np.resize(factors, size)
        case.units = case.units * factors
        case.words.append("mixed units")
    if rng.random() < 0.2:
        factors = factors * np.exp(2j * np.pi * rng.random(size))
        case.words.append("complex")
    order = rng.permutation(size) if rng.random() < 0.3 else np.arange(size)
    D = sp.diags(factors, format="csr")[order]
    case.A, case.M = (
        X if X is None else sp.csr_matrix(D @ X @ D.conj().T) for X in (case.A, case.M)
    )
    case.units = (case.units * np.ones(size))[order]
    if rng.random() < 0.2:
        case.A.data *= 1 + 2e-16 * rng.integers(-1, 2, case.A.nnz)
        case.words.append("rounded")


def _ask(rng: np.random.Generator, case: Case, is_large: bool) -> None:
    values, words = case.values, ["lowest"] * 3 + ["nearest", "interval"] * 2
    words += ["highest", "largest"] * (not case.has_penalties)
    if case.is_buckling and (is_large or case.has_penalties):
        words = ["nearest", "interval"]
    word, count = rng.choice(words), int(min(rng.choice([1, 3, 6, 7, 12, 20, 40]), len(values)))
    middle = np.searchsorted(values, 0.0) if case.is_buckling else 0
    reach = len(values) * (0.02 if is_large else 1) * rng.random() ** 3
    place = int(middle + reach * (rng.choice([-1, 1]) if case.is_buckling else 1))
    centre = float(values[place := min(max(place, 0), len(values) - 1)])
    if word == "nearest":
        target = float(rng.choice([centre, centre * rng.uniform(0.9, 1.1), 0.0]))
        case.question = {"nearest": count, "target": target}
    elif word == "interval":
        last = float(values[min(place + count, len(values) - 1)])
        margin = 0.3 * rng.random() * (last - centre) + 1e-6 * abs(values).max() / len(values)
        a = (
            -math.inf
            if place < 60 and not case.is_buckling and rng.random() < 0.4
            else centre - margin
        )
        is_open = place + 60 > len(values) and not case.has_penalties and rng.random() < 0.5
        case.question = {"interval": (a, math.inf if is_open else last + margin)}
    else:
        case.question = {str(word): count}


def random_case(seed: int, largest: int = 400, is_large: bool = False) -> Case:
    rng = np.random.default_rng([seed, 20])
    least = 1000 if is_large else 12
    size = int(least * (largest / least) ** rng.random() ** (1 if is_large else 0.5))
    case = (_large_model if is_large else _small_model)(rng, size)
    _dress(rng, case)
    _ask(rng, case, is_large)
    case.options = {"seed": seed}
    if not is_large:
        case.options["method"] = str(rng.choice(["auto", "lanczos", "lanczos", "lanczos"]))
        case.options["factor"] = str(rng.choice(["auto", "auto", "yes"]))
        case.options["tol"] = float(rng.choice([1e-12, 1e-12, 1e-12, 1e-8, 1e-13]))
    is_plain = not {"penalty", "mixed units", "identity rows", "identity rows alone"} & {
        *case.words
    }
    is_lumped = case.M is not None and not (case.M - sp.diags(case.M.diagonal())).count_nonzero()
    if is_plain and not case.is_buckling and (not is_large or "lowest" in case.question):
        forms = ["stored"] * 4 + ["matrix-free"]
        case.forms = str(rng.choice(forms)), str(rng.choice(forms))
    if is_lumped and rng.random() < 0.5:
        case.forms = case.forms[0], "vector"
    return case


def random_large_case(seed: int, largest: int = 100_000) -> Case:
    return random_case(seed, largest, is_large=True)
