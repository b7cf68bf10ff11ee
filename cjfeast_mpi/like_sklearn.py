"""`PCA` and `TruncatedSVD`, which are scikit-learn's estimators with our solver in their `fit`.

This module imports scikit-learn, so the package loads it only when one of the two is asked for.
"""

import math
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import decomposition
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import validate_data

from .api import answer
from .constants import LEAST_SINGLE_TOL
from .errors import InputError, warn
from .like_scipy import failure, seed_of, tolerance
from .parallel.one_process import ONE_PROCESS
from .result import Result
from .run.scope import working_on

# Of the total variance: a remainder that the errors of the sums would swamp.
_CANCELLED = {np.float32: 1e-4, np.float64: 1e-8}
_ENTRIES_AT_ONCE = 1 << 18


def _checked(estimator: Any, X: Any) -> Any:
    """Without a copy. The solve finds entries that are not finite, and names their place."""
    estimator._validate_params()
    return validate_data(estimator, X, accept_sparse=("csr", "csc"), ensure_all_finite=False)


def _solved(estimator: Any, X: Any, question: dict[str, Any], center: bool) -> Result:
    """On this process alone, since each worker of a parallel search fits data of its own."""
    options = {"seed": seed_of(estimator.random_state), "comm": ONE_PROCESS}
    is_single = X.dtype == np.float32 and not estimator.tol
    tol = LEAST_SINGLE_TOL if is_single else tolerance(X, estimator.tol)
    result = answer(X, question, options | {"tol": tol}, center)
    if not result.converged:
        warn(failure(result), ConvergenceWarning)
    return result


def _squares_beyond(X: Any, mean: np.ndarray, V: np.ndarray) -> float:
    """Of the centred X with the components V projected out, which no subtraction of sums gives."""
    height, squares = max(_ENTRIES_AT_ONCE // X.shape[1], 1), 0.0
    rows = X.tocsr() if sp.issparse(X) else X
    for first in range(0, X.shape[0], height):
        strip = rows[first : first + height]
        strip = (strip.toarray() if sp.issparse(strip) else strip) - mean
        for _ in range(2):  # the second pass removes the rounding of a huge column
            strip -= (strip @ V) @ V.T
        squares += float(np.vdot(strip, strip))
    return squares


def _precision_of(X: Any) -> Any:
    return np.float32 if X.dtype == np.float32 else np.float64


def _too_many(count: int, X: Any) -> InputError:
    return InputError(
        f"n_components={count} is more than X has, with n_samples={X.shape[0]} and "
        f"n_features={X.shape[1]}: ask for at most {min(X.shape)}"
    )


class PCA(decomposition.PCA):
    """Exact principal components, with the parameters and attributes of scikit-learn's `PCA`.

    X may be dense or sparse, and is neither copied nor changed. No component is left out.

    Parameters
    ----------
    n_components : int, float, "mle" or None
        A count; or the share of the variance to explain, for sparse X too. None keeps them all.
        "mle" needs every value, and is left to scikit-learn's own solver.
    whiten : bool
        Whether `transform` gives each component unit variance.
    tol : float
        The bound on the residuals, relative to the largest singular value. 0 means 1e-12, or
        1e-5 for float32 data. Each value is also right to √tol of itself.
    random_state : int, RandomState or None
        The seed. It changes the result only within the tolerance.
    copy, svd_solver, iterated_power, n_oversamples, power_iteration_normalizer
        They are checked, and otherwise ignored.

    Examples
    --------
    >>> X = np.array([[1.0, 2.0], [3.0, 6.0], [5.0, 10.0]])
    >>> PCA(n_components=1).fit(X).explained_variance_.round(9).tolist()
    [20.0]
    """

    def fit(self, X: Any, y: Any = None) -> "PCA":
        """Find the components of X. `y` is ignored."""
        if self.n_components == "mle":
            return super().fit(X, y)
        self._left_vectors(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """Find the components of X, and return its rows in terms of them."""
        if self.n_components == "mle":
            return super().fit_transform(X, y)
        U, lengths = self._left_vectors(X), self.singular_values_
        # As in `transform`, a component without variance is not blown up.
        deviations = np.maximum(np.sqrt(self.explained_variance_), np.finfo(lengths.dtype).eps)
        U *= lengths / deviations if self.whiten else lengths
        return U.astype(lengths.dtype, copy=False)

    def _left_vectors(self, X: Any) -> np.ndarray:
        """Sets the fitted attributes."""
        X = _checked(self, X)
        wanted = min(X.shape) if self.n_components is None else self.n_components
        if wanted > min(X.shape):
            raise _too_many(wanted, X)
        is_count = isinstance(wanted, Integral)
        result = _solved(
            self, X, {"largest": wanted or 1} if is_count else {"energy": wanted}, True
        )
        assert result.mean is not None and result.variance_share is not None
        count, dtype = int(wanted) if is_count else len(result), _precision_of(X)
        variances, shares = result.s**2 / max(X.shape[0] - 1, 1), result.variance_share
        U, V = result._blocks
        total = variances[0] / (shares[0] or 1.0)
        unexplained = total - variances[:count].sum()
        if unexplained < _CANCELLED[dtype] * total and count < min(X.shape):
            unexplained = _squares_beyond(X, result.mean, V[:, :count]) / max(X.shape[0] - 1, 1)

        self.n_samples_, self.n_components_ = X.shape[0], count
        self.mean_, self.components_ = result.mean.astype(dtype), V.T[:count].astype(dtype)
        self.singular_values_ = result.s[:count].astype(dtype)
        self.explained_variance_ = variances[:count].astype(dtype)
        self.explained_variance_ratio_ = shares[:count].astype(dtype)
        self.noise_variance_ = dtype(max(unexplained, 0.0) / (min(X.shape) - count or math.inf))
        return U[:, :count]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.array_api_support, tags.input_tags.sparse = False, self.n_components != "mle"
        return tags


class TruncatedSVD(decomposition.TruncatedSVD):
    """The exact truncated SVD, with the parameters and attributes of scikit-learn's estimator.

    X may be dense or sparse, and is neither copied, changed nor centred.

    Parameters
    ----------
    n_components : int
        At most the shorter side of X.
    tol, random_state
        As for `PCA`.
    algorithm, n_iter, n_oversamples, power_iteration_normalizer
        They are checked, and otherwise ignored.

    Examples
    --------
    >>> TruncatedSVD(2).fit(np.diag([1.0, 2.0, 3.0])).singular_values_.round(9).tolist()
    [3.0, 2.0]
    """

    def fit(self, X: Any, y: Any = None) -> "TruncatedSVD":
        """Find the components of X. `y` is ignored."""
        self._scores(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """Find the components of X, and return its rows in terms of them."""
        return self._scores(X).astype(self.components_.dtype, copy=False)

    def _scores(self, X: Any) -> np.ndarray:
        """Sets the fitted attributes."""
        X = _checked(self, X)
        if self.n_components > min(X.shape):
            raise _too_many(self.n_components, X)
        result, dtype = _solved(self, X, {"largest": self.n_components}, False), _precision_of(X)
        with working_on(X, ONE_PROCESS, center=True, memory=math.inf) as centred:
            total = (centred.frobenius or math.inf) ** 2 / X.shape[0]
        scores, V = result._blocks
        scores *= result.s
        variances = np.array([column.var() for column in scores.T])

        self.components_, self.singular_values_ = V.T.astype(dtype), result.s.astype(dtype)
        self.explained_variance_ = variances.astype(dtype)
        self.explained_variance_ratio_ = (variances / total).astype(dtype)
        return scores
