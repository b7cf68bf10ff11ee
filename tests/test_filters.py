"""The paper's theorems, as properties of seeded random filters."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.polynomial.chebyshev import chebval
from studies.problems import PAPER
from support import quietly

from cjfeast_mpi.maps.base import map_named
from cjfeast_mpi.maps.cross import CrossMap
from cjfeast_mpi.maps.filters import Filter, paper_degree
from cjfeast_mpi.maps.peaks import least_gain_on
from cjfeast_mpi.plan.focus import Outlook, polynomial_peaks
from cjfeast_mpi.plan.planner import paper_method

ANGLES = np.linspace(0, math.pi, 1201)


def random_filter(seed):
    rng = np.random.default_rng(seed)
    return Filter(CrossMap(1.0), *np.sort(rng.uniform(0, math.pi, 2)), int(rng.integers(2, 600)))


@pytest.mark.parametrize("seed", range(20))
def test_gain_lies_between_zero_and_one(seed):
    phi = random_filter(seed)
    gain = phi.gain(ANGLES)
    assert gain.min() >= -1e-14 and gain.max() <= 1 + 1e-14
    np.testing.assert_allclose(gain, chebval(-np.cos(ANGLES), phi.coefficients), atol=1e-11)


@pytest.mark.parametrize("seed", range(20))
def test_pointwise_bound(seed):
    phi = random_filter(seed)
    step = (phi.low < ANGLES) & (phi.high > ANGLES)
    distance = np.minimum(abs(ANGLES - phi.low), abs(ANGLES - phi.high))
    bound = math.pi**6 / (2 * (phi.degree + 2) ** 3 * distance**4)
    assert (abs(phi.gain(ANGLES) - step) <= bound).all()


@pytest.mark.parametrize("method", ["augmented", "cross"])
@pytest.mark.parametrize("seed", range(3))
def test_residuals_fall_at_the_ratio_of_gains(method, seed):
    # Eight values inside and two guards, so that γ₁₁ belongs to the value 0.41.
    rng = np.random.default_rng(seed)
    inside = np.linspace(0.455, 0.545, 8) + rng.uniform(-0.002, 0.002, 8)
    values = np.concatenate([inside, [0.43, 0.57, 0.41], rng.uniform(0.9, 1, 60)])
    degree = 60 if method == "augmented" else 30
    options = {"method": method, "degree": degree, "subspace": 10, "norm": 1.0}
    result = quietly(sp.diags(values), 0.435, 0.565, 1e-12, **options)
    window = result.report["plan"]["slices"][0]["window"]
    map = map_named(method)(1.0)
    gains = Filter(map, *map.window(*window), degree).gain(map.angle(values))
    steps = [step for step in result.history if step["phase"] == "subspace"]
    measured = np.divide(steps[-8]["residuals"], steps[-9]["residuals"])
    np.testing.assert_allclose(measured, np.sort(gains)[-11] / gains[:8][::-1], rtol=0.01)


@pytest.mark.parametrize(("problem", "factor"), list(zip(PAPER, (4, 2, 2, 1, 1), strict=False)))
def test_degree_rule_gives_the_papers_degrees(problem, factor):
    width = np.diff(CrossMap(problem.norm).window(*problem.interval))[0]
    for method, printed in problem.degrees.items():
        assert paper_degree(width, method == "augmented", factor) == pytest.approx(
            printed, rel=0.02
        )


@pytest.mark.parametrize(
    ("a", "tol", "method"),
    [(0.1, 1e-12, "cross"), (1e-4, 1e-8, "augmented"), (0, 1e-8, "augmented"),
     (0.1, 1e-14, "augmented"), (0.5, 1e-14, "cross")],
)  # fmt: skip
def test_rule_between_the_two_solvers(a, tol, method):
    assert paper_method(a, 1.0, tol) == method


@pytest.mark.parametrize(("edge", "attenuation"), [(0.02, 1e-9), (0.5, 1e-3), (2.0, 0.1)])
def test_inverse_series_damps_above_its_edge_and_amplifies_nowhere(edge, attenuation):
    q = chebval(-np.cos(ANGLES), CrossMap(3.0).inverse_series(edge, attenuation))
    left = abs(1 - CrossMap(3.0).value(ANGLES) ** 2 * q)
    assert left[edge <= ANGLES].max() <= 1.01 * attenuation
    assert left.max() <= 1 + 1e-12


def test_a_guard_on_the_end_of_the_answer_still_gets_a_filter():
    outlook = Outlook(0.5, 0.5, (0.49, 0.51), (0.49, 0.51), 20)
    for phi in polynomial_peaks(CrossMap(1.0), outlook, 1e-12):
        assert phi.floor < least_gain_on(phi, 0.49, 0.51) < phi.gain_at(0.5) < 1.3
