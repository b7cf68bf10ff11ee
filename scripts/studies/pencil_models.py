"""Eigenproblems of the kinds that people bring, at any size. Each is a pair (A, M)."""

from functools import reduce

import numpy as np
import scipy.sparse as sp

from .models import laplacian

Pair = tuple[sp.csr_matrix, sp.csr_matrix | None]
_LENGTH = 0.1  # of an element, in metres
_LAME, _SHEAR, _DENSITY = 121.15e9, 80.77e9, 7850.0  # of steel


def line(elements: int) -> tuple[sp.csr_matrix, sp.csr_matrix, sp.csr_matrix]:
    """The integrals of f′g′, fg and f′g for hat functions on a line with free ends."""
    shape = elements, elements + 1
    slope, mean = (sp.diags([left, 1.0], [0, 1], shape) for left in (-1.0, 1.0))
    mass = _LENGTH * (mean.T @ mean / 4 + slope.T @ slope / 12)
    return (slope.T @ slope / _LENGTH).tocsr(), mass.tocsr(), (slope.T @ mean / 2).tocsr()


def box(*sides: int, is_fixed: bool = True) -> Pair:
    """The Laplacian by multilinear elements, with its consistent mass."""
    inside = slice(1, -1) if is_fixed else slice(None)
    axes = [[X[inside, inside] for X in line(side)[:2]] for side in sides]

    def along(axis: int) -> sp.csr_matrix:
        return sp.csr_matrix(reduce(sp.kron, [X[i != axis] for i, X in enumerate(axes)]))

    return sum(map(along, range(len(sides)))), along(-1)


def box_values(*sides: int, is_fixed: bool = True) -> np.ndarray:
    def of_a_line(side: int) -> np.ndarray:
        angles = np.pi / side * (np.arange(1, side) if is_fixed else np.arange(side + 1))
        return 12 * np.sin(angles / 2) ** 2 / (2 + np.cos(angles)) / _LENGTH**2

    return np.sort(reduce(np.add.outer, map(of_a_line, sides)).ravel())


def solid(*sides: int, is_clamped: bool = True) -> Pair:
    """A steel block of trilinear elements in SI units, clamped at one end or free."""
    axes = [line(side) for side in sides]

    def integral(test: int, trial: int) -> sp.spmatrix:
        """Of the derivatives along these two axes."""
        factors = [
            [[M, C.T], [C, S]][axis == test][axis == trial] for axis, (S, M, C) in enumerate(axes)
        ]
        return reduce(sp.kron, factors)

    K = sp.kron(_SHEAR * sum(integral(i, i) for i in range(3)), sp.eye(3))
    for i, j in np.ndindex(3, 3):
        coupling = sp.coo_matrix(([1.0], ([i], [j])), (3, 3))
        K = K + sp.kron(_LAME * integral(i, j) + _SHEAR * integral(j, i), coupling)
    M = sp.kron(_DENSITY * integral(-1, -1), sp.eye(3))
    held = 3 * (sides[1] + 1) * (sides[2] + 1) * is_clamped
    K, M = (sp.csr_matrix((X + X.T) / 2)[held:, held:] for X in (K, M))
    K.eliminate_zeros()
    M.eliminate_zeros()
    return K, M


def disordered(p: int, q: int, seed: int = 0) -> Pair:
    """Anderson's model on a lattice."""
    potential = np.random.default_rng(seed).uniform(-2, 2, p * q)
    return sp.csr_matrix(laplacian(p, q) + sp.diags(potential - 4)), None


def spin_chain(sites: int) -> Pair:
    """Heisenberg's ring, in which SᵢSⱼ is half of the swap of two spins, less a quarter."""
    states, H = np.arange(2**sites), -sites / 4 * sp.eye(2**sites)
    for i in range(sites):
        pair = 1 << i | 1 << (i + 1) % sites
        is_unlike = ((states & pair) != 0) & ((states & pair) != pair)
        H = H + sp.csr_matrix((np.full(len(states), 0.5), (states, states ^ pair * is_unlike)))
    return sp.csr_matrix(H), None
