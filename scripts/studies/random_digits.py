"""Random problems whose values span up to 30 decades, and chains of calls that reuse vectors.

Each value is judged relative to itself, by counts in 150 digits. The matrices are banded or narrow
for the sake of those counts, and reach the solver permuted.
"""

import math
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from cjfeast_mpi import eigh_interval, partial_eigh, partial_svd, svd_interval

from .exact import Spectrum

_ROUNDING = 20 * np.finfo(float).eps


def one_at_a_time(A: Any, less: tuple[np.ndarray, np.ndarray] | None = None) -> LinearOperator:
    """A, or A − left·rightᴴ, as an operator that takes only one 1-D vector, and overwrites it."""
    left, right = less or (np.zeros((A.shape[0], 0)), np.zeros((A.shape[1], 0)))

    def multiply(matrix: Any, outer: np.ndarray, inner: np.ndarray, x: np.ndarray) -> np.ndarray:
        assert x.ndim == 1 and x.flags.c_contiguous
        product, x[:] = matrix @ x - outer @ (inner.conj().T @ x), np.nan
        return product

    adjoint = A.conj().T
    return LinearOperator(
        A.shape,
        lambda x: multiply(A, left, right, x),
        lambda x: multiply(adjoint, right, left, x),
        dtype=np.result_type(A.dtype, float),
    )


@dataclass
class Case:
    words: list[str]
    A: np.ndarray  # real, in the order in which it is banded, and not wide
    M: np.ndarray | None = None
    is_eigen: bool = False
    ordinary: float | None = None  # the norm of all but a few huge entries
    question: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    form: str = "sparse"
    chain: str = ""
    is_wide: bool = False
    is_complex: bool = False

    def __str__(self) -> str:
        shown = self.form, self.chain, *["wide"] * self.is_wide, *["complex"] * self.is_complex
        kind = "pencil" if self.M is not None else "eigen" if self.is_eigen else "svd"
        matrix = f"{kind} {self.words} {self.A.dtype} {self.A.shape} {shown}"
        return f"{matrix} {self.question} {self.options}"

    @cached_property
    def rough_values(self) -> np.ndarray:
        """Ascending, and good enough to pose a question. Jacobi's method bears any scaling."""
        A, sign = self.A.astype(float), 1.0
        if self.is_eigen:
            sign = np.sign(A.diagonal().sum())
            if (sign * A.diagonal() <= 0).any():
                return scipy.linalg.eigvalsh(A, self.M)
            order = np.argsort(-abs(A.diagonal()), kind="stable")
            A = sign * A + 1e-13 * np.diag(abs(A.diagonal()))
            A = np.linalg.cholesky(A[order][:, order])
            if self.M is not None:
                A = np.linalg.solve(np.linalg.cholesky(self.M[order][:, order]), A)
        elif self.options.get("center"):
            A = A - A.mean(0)
        values, *_, work, _, _ = scipy.linalg.lapack.dgejsv(A, 2, 3, 3, 0)
        return np.sort(sign * (values * work[0] / work[1]) ** (1 + self.is_eigen))

    @cached_property
    def _given(self) -> list[Any]:
        """Permuted, and perhaps turned by exact phases."""
        rng, (m, n) = np.random.default_rng(0), self.A.shape
        turns = np.array([1, 1j, -1, -1j]) if self.is_complex else np.ones(1, self.A.dtype)
        left, right = (
            sp.diags(rng.choice(turns, k), format="csr")[rng.permutation(k)] for k in (m, n)
        )
        right = left if self.is_eigen else right
        both = [
            X if X is None else left @ sp.csr_matrix(X) @ right.conj().T for X in (self.A, self.M)
        ]
        return [sp.csr_matrix(both[0].T if self.is_wide else both[0]), both[1]]

    def _ask(self, A: Any, question: dict[str, Any], **more: Any) -> Any:
        options, M = self.options | more, self._given[1]
        if "interval" in question and self.is_eigen:
            return eigh_interval(A, *question["interval"], M=M, **options)
        if "interval" in question:
            return svd_interval(A, *question["interval"], **options)
        if self.is_eigen:
            return partial_eigh(A, M, **question, **options)
        return partial_svd(A, **question, **options)

    def solve(self) -> Any:
        stored = self._given[0]
        A = {"sparse": sp.csr_matrix, "dense": sp.csr_matrix.toarray, "operator": one_at_a_time}[
            self.form
        ](stored)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            if self.chain == "batches":
                return self._in_batches(stored)
            start = None
            if self.chain == "warm":
                word, count = next(iter(self.question.items()))
                fewer = {word: count if word == "interval" else (count + 1) // 2}
                first = self._ask(A, self.question | fewer)
                start = first.to_numpy()[1] if self.is_eigen else first.to_numpy()[2].conj().T
            result = self._ask(A, self.question, V0=start)
        self.values = result.w if self.is_eigen else result.s
        return result

    def _in_batches(self, A: Any) -> Any:
        """Two of the greatest values at a time, each time less those that came before."""
        (word, count), self.values = next(iter(self.question.items())), np.empty(0)
        left, right = (np.empty((size, 0), A.dtype) for size in A.shape)
        while len(self.values) < count:
            if self.form == "operator":
                rest = one_at_a_time(A, (left, right))
            else:
                rest = A.toarray() - left @ right.conj().T
                rest = (rest + rest.conj().T) / 2 if self.is_eigen else rest
            result = self._ask(rest, {word: min(2, count - len(self.values))})
            if not result.converged:
                break
            if self.is_eigen:
                values, V = result.to_numpy()
                U = V
            else:
                U, values, Vh = result.to_numpy()
                V = Vh.conj().T
            left, right = np.hstack([left, U * values]), np.hstack([right, V])
            self.values = np.append(self.values, values)
        return result

    @cached_property
    def _spectrum(self) -> Spectrum:
        if not self.is_eigen:
            return Spectrum.of_singular_values(self.A, self.options.get("center", False))
        return Spectrum.of_pencil(self.A, np.eye(len(self.A)) if self.M is None else self.M)

    def _slack(self, value: float, tol: float) -> float:
        """√tol of the value, or the rounding of the norm that the contract lets count."""
        norm = abs(self.rough_values).max()
        is_top = (
            bool(self.question.keys() & {"largest", "highest", "above"}) and self.chain != "batches"
        )
        huge = abs(self.A[abs(self.A) > (self.ordinary or math.inf)])
        if self.ordinary and (is_top or huge.min() > 1e15 * self.ordinary):
            norm = self.ordinary
        elif is_top:
            norm = min(norm, 1e7 * abs(value))
        return max(math.sqrt(tol) * abs(value) * math.isfinite(value), _ROUNDING * norm)

    def faults(self, result: Any) -> list[str]:
        if not result.converged:
            return []
        tol, question = result.report["tol"], self.question
        if "above" in question:
            found = self._interval_faults(question["above"] * self.values.max(), math.inf, tol)
        elif "interval" in question:
            found = self._interval_faults(*question["interval"], tol)
        else:
            found = self._count_faults(result.tied and self.chain != "batches", tol)
        return found + ([] if self.chain == "batches" else self._vector_faults(result, tol))

    def _interval_faults(self, a: float, b: float, tol: float) -> list[str]:
        below, values = self._spectrum.below, np.sort(self.values)
        low, high = (self._slack(end, tol) if math.isfinite(end) else 0.0 for end in (a, b))
        # The number of true values before the answer must fit its ends, and each of its values.
        fewest = max(below(a - 2 * low), below(b - high) - len(values))
        most = min(below(a + low) if a or self.is_eigen else 0, below(b + 2 * high) - len(values))
        if fewest > most:
            return [f"{len(values)} values, of {self._spectrum.within(a, b)}"]
        for j, value in enumerate(values):
            slack = self._slack(value, tol)
            fewest, most = (
                max(fewest, below(value - slack) - j),
                min(most, below(value + slack) - j - 1),
            )
            if fewest > most:
                return [f"the value {value} is wrong"]
        return []

    def _count_faults(self, is_tied: bool, tol: float) -> list[str]:
        (word, count), spectrum = next(iter(self.question.items())), self._spectrum
        target = self.question.get("target", 0.0)

        def no_later(value: float, margin: float) -> int:
            """How many true values rank before this one, give or take the margin."""
            if word == "lowest":
                return spectrum.below(value + margin)
            if word == "highest":
                return len(spectrum) - spectrum.below(value - margin)
            if word == "largest":
                return len(spectrum) - spectrum.within(margin - abs(value), abs(value) - margin)
            reach = abs(value - target) + margin
            return spectrum.within(target - reach, target + reach)

        values = self.values
        ranks = {"lowest": values, "highest": -values, "largest": -abs(values)}
        values = values[np.argsort(ranks.get(word, abs(values - target)), kind="stable")]
        if len(values) != count:
            return [f"{len(values)} values for {count}"]
        for j, value in enumerate(values):
            slack = self._slack(value, tol) + _ROUNDING * abs(target)
            if not no_later(value, -slack) <= j < no_later(value, slack):
                return [f"value {j}, {value}, is wrong"]
        return ["it is not tied"] * bool(is_tied and no_later(values[-1], 4 * slack) <= count)

    def _vector_faults(self, result: Any, tol: float) -> list[str]:
        A, M = self._given
        A = A.toarray().astype(np.result_type(A.dtype, float))
        if self.is_eigen:
            (w, X), M = result.to_numpy(), np.eye(len(A)) if M is None else M.toarray()
            sizes = (np.linalg.norm(A, 2) + abs(w) * np.linalg.norm(M, 2)) * np.linalg.norm(
                X, axis=0
            )
            residuals, grams = (
                np.linalg.norm(A @ X - M @ X * w, axis=0) / sizes,
                [X.conj().T @ M @ X],
            )
        else:
            (U, s, Vh), A = result.to_numpy(), A - A.mean(0) * self.options.get("center", False)
            both = np.vstack([A @ Vh.conj().T - U * s, A.conj().T @ U - Vh.conj().T * s])
            residuals = np.linalg.norm(both, axis=0) / np.linalg.norm(A, 2)
            grams = [U.conj().T @ U, Vh @ Vh.conj().T]
        loss = max(abs(gram - np.eye(len(gram))).max(initial=0.0) for gram in grams)
        worst = residuals.max(initial=0.0)
        return [f"a residual of {worst:.1e}"] * bool(worst > 1.1 * tol + 1e-15) + [
            f"orthogonality is lost by {loss:.1e}"
        ] * bool(loss > 1e-12)


def _banded(rng: np.random.Generator, size: int, is_symmetric: bool) -> np.ndarray:
    """Well-conditioned; or a string or a beam, which are not."""
    kind = rng.choice(["random", "random", "string", "beam"])
    if kind != "random":
        string = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
        return string @ string if kind == "beam" else string
    A = np.triu(np.tril(rng.uniform(-1, 1, (size, size)), 2), -2) * (1 - np.eye(size))
    A = (A + A.T) / 2 if is_symmetric else A
    return A + np.diag(abs(A).sum(1) + rng.uniform(0.1, 2, size))


def _mass(rng: np.random.Generator, size: int) -> np.ndarray | None:
    consistent = (4 * np.eye(size) + np.eye(size, k=1) + np.eye(size, k=-1)) / 4
    return [None, None, np.diag(rng.uniform(0.5, 2, size)), consistent][rng.integers(4)]


def _scales(rng: np.random.Generator, size: int, decades: float) -> np.ndarray:
    """Spread evenly over the decades; or in a few units; or all but a few alike."""
    exponents = [
        rng.uniform(0, decades, size),
        rng.choice(rng.uniform(0, decades, 3), size),
        np.bincount(rng.choice(size, 3, replace=False), rng.uniform(0, decades, 3), size),
    ][rng.integers(3)]
    return 10.0 ** (exponents - rng.uniform(0, decades))


def _model(rng: np.random.Generator, largest: int) -> Case:
    kind = rng.choice(["scaled", "scaled", "table", "penalty", "penalty", "copies"])
    size, is_eigen = int(rng.integers(30, largest)), rng.random() < 0.5 and kind != "table"
    decades = rng.choice([20, rng.uniform(3, 20)])
    case = Case([str(kind)], _banded(rng, size, is_eigen), is_eigen=is_eigen)
    if kind == "table":
        columns = int(rng.integers(6, 28))
        case.A = rng.normal(size=(size + columns, columns)) + rng.choice([0, 3]) * rng.random(
            columns
        )
        case.options |= {"center": True} if rng.random() < 0.4 else {}
    if kind == "copies":
        copies = int(rng.integers(2, 9))
        case.A = np.kron(np.eye(copies), _banded(rng, max(size // copies, 8), is_eigen))
    m, n = case.A.shape
    if is_eigen and kind != "copies":
        case.M = _mass(rng, n)
    if kind == "penalty":
        case.ordinary = 2 * abs(case.A).sum(1).max()
        places = rng.choice(n, int(rng.integers(1, 7)), replace=False)
        signs = rng.choice([-1, 1], len(places)) if rng.random() < 0.3 else 1
        exponents = rng.uniform(6, 30, len(places) if rng.random() < 0.3 else 1)
        case.A[places, places] = signs * 10**exponents
    elif is_eigen and kind == "scaled":
        roots = _scales(rng, n, decades / 2)
        case.A = np.outer(roots, roots) * case.A
    elif kind != "copies":
        side = rng.choice(["rows", "columns", "columns", "both"])
        side = "columns" if case.options.get("center") else side
        if side != "columns":
            case.A = _scales(rng, m, decades / (1 + (side == "both")))[:, None] * case.A
        if side != "rows":
            case.A = case.A * _scales(rng, n, decades / (1 + (side == "both")))
        case.words.append(str(side))
    if kind == "table" and rng.random() < 0.4:
        case.A = case.A.astype("f")
    return case


def _question(rng: np.random.Generator, case: Case) -> dict[str, Any]:
    values = case.rough_values
    words = ["largest", "largest", "highest", "lowest", "lowest", "nearest", "interval"]
    if not case.is_eigen:
        words = [*["largest"] * 4, "above", "smallest", "smallest", "nearest"]
        words += ["interval"] * (not case.options.get("center"))
    word, count = (
        str(rng.choice(words)),
        min(int(rng.choice([1, 3, 5, 8, 12, 20])), len(values) - 1),
    )
    place = int(rng.integers(len(values) - count))
    if word == "above":
        return {word: float(min(values[-count] / values[-1] * rng.uniform(0.7, 1), 1))}
    if word == "nearest":
        return {
            word: count,
            "target": float(values[place] * rng.choice([1, rng.uniform(0.9, 1.1)])),
        }
    if word == "interval":
        a, b = values[place], values[place + count]
        a, b = a - 1e-3 * abs(a) * rng.random(), b + 1e-3 * abs(b) * rng.random()
        return {word: (float(a), math.inf if rng.random() < 0.15 else float(b))}
    return {word: count}


def random_case(seed: int, largest: int = 300) -> Case:
    rng = np.random.default_rng([seed, 33])
    case = _model(rng, largest)
    case.question = _question(rng, case)
    case.form = str(rng.choice(["sparse", "sparse", "dense", "operator"]))
    case.is_wide = not (case.is_eigen or case.options.get("center")) and rng.random() < 0.3
    case.is_complex = (
        case.A.dtype == float and not case.options.get("center") and rng.random() < 0.2
    )
    case.options |= {"seed": seed, "method": str(rng.choice(["auto", "lanczos", "lanczos"]))}
    case.options["tol"] = float(rng.choice([1e-12, 1e-12, 1e-12, 1e-8, 1e-5]))
    if "copies" in case.words:
        case.chain = str(rng.choice(["warm", "batches"]))
    elif rng.random() < 0.15 and "above" not in case.question:
        case.chain = "warm"
    if case.chain == "batches" or (case.chain and "above" in case.question):
        case.question = {"highest" if case.is_eigen else "largest": int(rng.integers(3, 9))}
    return case
