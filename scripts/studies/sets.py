"""The scoreboard's sets of problems. Each comes twice: the second has other sizes and seeds."""

from collections.abc import Callable
from typing import Any, NamedTuple

from scipy.sparse.linalg import aslinearoperator

from .models import (
    cells,
    convection,
    decaying,
    gradient,
    jacobian,
    laplacian,
    opaque,
    ratings,
    table,
)
from .pencil_models import box, disordered, solid, spin_chain


class Entry(NamedTuple):
    build: Callable[[], Any]
    question: dict[str, Any]  # keyword arguments of partial_svd, or of partial_eigh for a pair
    route: str | None = None  # SciPy's fastest that is right; for the largest values all are tried
    shift: float | None = (
        None  # that the peers are given for a pencil; with none they only multiply
    )


PCA, SINGLE = {"center": True}, {"center": True, "tol": 1e-5}
SETS: dict[str, dict[str, tuple[Entry, Entry]]] = {
    "few": {
        "top1": (
            Entry(lambda: ratings(100_000, 30_000, 2_000_000), {"largest": 1}),
            Entry(lambda: ratings(60_000, 45_000, 1_200_000, 1), {"largest": 1}),
        ),
        "top3": (
            Entry(lambda: ratings(100_000, 30_000, 2_000_000), {"largest": 3}),
            Entry(lambda: ratings(200_000, 20_000, 3_000_000, 2), {"largest": 4}),
        ),
        "top10": (
            Entry(lambda: ratings(100_000, 30_000, 2_000_000), {"largest": 10}),
            Entry(lambda: ratings(40_000, 70_000, 1_500_000, 3), {"largest": 8}),
        ),
        "pca2": (
            Entry(lambda: cells(4_000, 16_000, 900), {"largest": 2, **PCA}),
            Entry(lambda: cells(12_000, 5_000, 400, 1), {"largest": 3, **PCA}),
        ),
        "pca10": (
            Entry(lambda: cells(4_000, 16_000, 900), {"largest": 10, **PCA}),
            Entry(lambda: cells(2_500, 20_000, 1200, 2), {"largest": 12, **PCA}),
        ),
        "decaying": (
            Entry(lambda: decaying(50_000), {"largest": 20}),
            Entry(lambda: decaying(120_000, 0.7), {"largest": 12}),
        ),
        "lowest3": (
            Entry(lambda: laplacian(200, 170), {"smallest": 3}, "shift-invert"),
            Entry(lambda: laplacian(260, 260), {"smallest": 4}, "shift-invert"),
        ),
        "operator": (
            Entry(lambda: aslinearoperator(ratings(30_000, 8_000, 500_000)), {"largest": 10}),
            Entry(lambda: aslinearoperator(ratings(15_000, 40_000, 900_000, 4)), {"largest": 6}),
        ),
    },
    "small": {
        "sparse": (
            Entry(lambda: ratings(5_000, 2_000, 50_000), {"largest": 10}),
            Entry(lambda: ratings(1_500, 3_000, 30_000, 1), {"largest": 5}),
        ),
        "gradient": (
            Entry(lambda: gradient(50, 40), {"largest": 6}),
            Entry(lambda: gradient(35, 33), {"largest": 4}),
        ),
        "array": (
            Entry(lambda: table(500, 300), {"largest": 10}),
            Entry(lambda: table(400, 700, 1), {"largest": 7}),
        ),
        "tiny": (
            Entry(lambda: table(200, 150), {"largest": 6}),
            Entry(lambda: table(120, 60, 2), {"largest": 3}),
        ),
        "operator": (
            Entry(lambda: aslinearoperator(table(800, 600)), {"largest": 5}),
            Entry(lambda: aslinearoperator(table(1_200, 400, 3)), {"largest": 8}),
        ),
    },
    "matrix-free": {
        "sparse": (
            Entry(lambda: opaque(ratings(30_000, 8_000, 500_000)), {"largest": 10}),
            Entry(lambda: opaque(ratings(15_000, 40_000, 900_000, 4)), {"largest": 6}),
        ),
        "dense": (
            Entry(lambda: opaque(table(800, 600)), {"largest": 5}),
            Entry(lambda: opaque(table(1_200, 400, 3)), {"largest": 8}),
        ),
    },
    "everyday": {
        "laplacian2d": (
            Entry(lambda: laplacian(200, 170), {"smallest": 20}, "shift-invert"),
            Entry(lambda: laplacian(310, 240), {"smallest": 12}, "shift-invert"),
        ),
        "laplacian3d": (
            Entry(lambda: laplacian(40, 36, 32), {"smallest": 20}, "arpack"),
            Entry(lambda: laplacian(31, 29, 26), {"smallest": 30}, "arpack"),
        ),
        "convection": (
            Entry(lambda: convection(200, 170), {"smallest": 20}, "lu"),
            Entry(lambda: convection(140, 115, (5, 11)), {"smallest": 35}, "lu"),
        ),
        "gradient": (
            Entry(lambda: gradient(300, 260), {"smallest": 20}, "shift-invert"),
            Entry(lambda: gradient(210, 170), {"smallest": 30}, "shift-invert"),
        ),
        "jacobian": (
            Entry(lambda: jacobian(150, 120), {"smallest": 10}, "augmented"),
            Entry(lambda: jacobian(110, 130, 8, 3), {"smallest": 14}, "augmented"),
        ),
        "interior": (
            Entry(lambda: convection(200, 170), {"nearest": 30, "target": 3.0}, "shift-invert"),
            Entry(lambda: convection(130, 150), {"nearest": 20, "target": 5.5}, "shift-invert"),
        ),
        "ratings": (
            Entry(lambda: ratings(200_000, 40_000, 3_000_000), {"largest": 50}),
            Entry(lambda: ratings(120_000, 60_000, 2_000_000, 1), {"largest": 25}),
        ),
        "pca": (
            Entry(lambda: ratings(100_000, 5_000, 4_000_000), {"largest": 30, **PCA}),
            Entry(lambda: ratings(60_000, 9_000, 2_500_000, 2), {"largest": 40, **PCA}),
        ),
    },
    "pencils": {
        "membrane": (
            Entry(lambda: box(220, 180), {"lowest": 20}, shift=0.0),
            Entry(lambda: box(290, 290), {"lowest": 12}, shift=0.0),
        ),
        "beam": (
            Entry(lambda: solid(60, 8, 6), {"lowest": 20}, shift=0.0),
            Entry(lambda: solid(110, 6, 6), {"lowest": 10}, shift=0.0),
        ),
        "free_block": (
            Entry(lambda: solid(16, 14, 12, is_clamped=False), {"lowest": 20}, shift=-1e5),
            Entry(lambda: solid(24, 11, 8, is_clamped=False), {"lowest": 30}, shift=-1e5),
        ),
        "band": (
            Entry(lambda: box(150, 120), {"nearest": 300, "target": 60.0}, shift=60.0),
            Entry(lambda: box(170, 135), {"nearest": 200, "target": 150.0}, shift=150.0),
        ),
        "disordered": (
            Entry(lambda: disordered(200, 170), {"nearest": 20, "target": 0.3}, shift=0.3),
            Entry(lambda: disordered(260, 230, 1), {"nearest": 12, "target": -1.1}, shift=-1.1),
        ),
        "spins": (
            Entry(lambda: spin_chain(16), {"lowest": 5}),
            Entry(lambda: spin_chain(17), {"lowest": 8}),
        ),
    },
    "tables": {
        "tall": (
            Entry(lambda: table(20_000, 1_000), {"largest": 20, **PCA}),
            Entry(lambda: table(30_000, 700, 1), {"largest": 15, **PCA}),
        ),
        "narrow": (
            Entry(lambda: table(100_000, 200), {"largest": 20, **PCA}),
            Entry(lambda: table(150_000, 120, 2), {"largest": 10, **PCA}),
        ),
        "square": (
            Entry(lambda: table(4_000, 4_000), {"largest": 50}),
            Entry(lambda: table(3_000, 3_300, 3), {"largest": 40}),
        ),
        "square5": (
            Entry(lambda: table(4_000, 4_000), {"largest": 5}),
            Entry(lambda: table(5_000, 4_500, 4), {"largest": 3}),
        ),
        "wide32": (
            Entry(lambda: table(1_500, 30_000, dtype="f4"), {"largest": 10, **SINGLE}),
            Entry(lambda: table(1_000, 40_000, 5, "f4"), {"largest": 15, **SINGLE}),
        ),
        "fortran32": (
            Entry(lambda: table(3_000, 12_000, dtype="f4").T, {"largest": 30, **SINGLE}),
            Entry(lambda: table(2_000, 15_000, 6, "f4").T, {"largest": 20, **SINGLE}),
        ),
        "cells32": (
            Entry(lambda: cells(40_000, 2_000, 250, dtype="f4"), {"largest": 50, **SINGLE}),
            Entry(lambda: cells(25_000, 3_000, 300, 7, "f4"), {"largest": 40, **SINGLE}),
        ),
        "cells_wide": (
            Entry(lambda: cells(8_000, 16_000, 900), {"largest": 30, **PCA}),
            Entry(lambda: cells(6_000, 20_000, 700, 8), {"largest": 20, **PCA}),
        ),
    },
}
