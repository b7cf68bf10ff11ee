"""PCA and TruncatedSVD, against scikit-learn's own checks and its full SVD."""

import pickle
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from studies.models import cells, table
from support import run, values_beside_the_first_column, with_a_column_of_times

pytest.importorskip("sklearn")
from joblib import parallel_config
from sklearn import decomposition
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from cjfeast_mpi import PCA, InputError, TruncatedSVD, system

ESTIMATORS = [PCA(), PCA(1, whiten=True), PCA(0.8), TruncatedSVD(1)]


def fitted(estimator):
    return {name: x for name, x in vars(estimator).items() if name[-1] == "_" != name[0]}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=str)
def test_scikit_learns_checks(estimator):
    outcomes = estimator_checks.check_estimator(estimator)
    assert sum(outcome["status"] == "passed" for outcome in outcomes) > 40
    name = type(estimator).__name__
    for check in (
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_param_validation,
    ):
        check(name, estimator)


@pytest.mark.parametrize("components", [None, 0, 7, 0.9, "mle"])
@pytest.mark.parametrize("whiten", [False, True])
@pytest.mark.parametrize("kind", ["tall", "wide", "sparse", "integers"])
def test_pca_is_scikit_learns_full_one(components, whiten, kind):
    X = {
        "tall": table(600, 40),
        "wide": table(50, 300),
        "sparse": cells(400, 60, 200),
        "integers": (9 * table(300, 30)).astype(np.int16),
    }[kind]
    if (components, kind) in (("mle", "wide"), ("mle", "sparse"), (None, "wide")):
        components = 49 if kind == "wide" else 59  # without the zero value, whose vector is free
    full = X.toarray() if sp.issparse(X) else X
    ours, theirs = PCA(components, whiten=whiten), decomposition.PCA(components, whiten=whiten)
    scores, expected = (
        ours.fit_transform(X),
        theirs.set_params(svd_solver="full").fit_transform(full),
    )
    assert fitted(ours).keys() == fitted(theirs).keys()
    for name, value in fitted(theirs).items():
        np.testing.assert_allclose(getattr(ours, name), value, atol=1e-8, err_msg=name)
    np.testing.assert_allclose(scores, expected, atol=1e-7)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(ours)).transform(X), expected, atol=1e-7)
    if components:
        restored = theirs.inverse_transform(expected)
        np.testing.assert_allclose(ours.inverse_transform(scores), restored, atol=1e-7)


@pytest.mark.parametrize("X", [table(700, 300), cells(300, 900, 100), cells(900, 300, 100).tocsc()])
def test_truncated_svd_is_scikit_learns_by_arpack(X):
    ours, theirs = TruncatedSVD(8), decomposition.TruncatedSVD(8, algorithm="arpack")
    np.testing.assert_allclose(ours.fit_transform(X), theirs.fit_transform(X), atol=1e-7)
    assert fitted(ours).keys() == fitted(theirs).keys()
    for name, value in fitted(theirs).items():
        np.testing.assert_allclose(getattr(ours, name), value, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("kind", [PCA, TruncatedSVD])
def test_single_precision_keeps_small_components(kind):
    """One column is in far larger units than the rest, as in a table that was never scaled."""
    X = table(1500, 1200, dtype="f")
    X[:, 0] *= 1e7
    ours, exact = kind(6).fit(X), X.astype(float)
    assert {x.dtype for x in fitted(ours).values() if hasattr(x, "dtype")} == {np.dtype("f")}
    values = np.linalg.svd(exact - exact.mean(0) * (kind is PCA), compute_uv=False)
    np.testing.assert_allclose(ours.singular_values_, values[:6], rtol=1e-5)


@pytest.mark.parametrize("kind", [PCA, TruncatedSVD])
@pytest.mark.parametrize(("dtype", "times"), [("f", 1), ("d", 1), ("d", 1e6)])
def test_a_column_of_times_costs_the_other_components_nothing(kind, dtype, times):
    X = with_a_column_of_times(times).astype(dtype)
    true = values_beside_the_first_column(X, center=kind is PCA)
    ours = kind(3)
    scores = ours.fit_transform(X)
    np.testing.assert_allclose(ours.singular_values_[1:], true[:2], rtol=1e-5)
    np.testing.assert_allclose(ours.transform(X)[:, 1:], scores[:, 1:], atol=0.02)


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("factor", [1e3, 1e10, 1e20])
def test_the_noise_variance_beside_a_huge_column(convert, factor):
    Y = np.random.default_rng(0).normal(size=(2000, 8)) * np.r_[factor, np.ones(7)]
    true = (values_beside_the_first_column(Y, center=True)[2:] ** 2).mean() / 1999
    assert PCA(3).fit(convert(Y)).noise_variance_ == pytest.approx(true)


def test_frames_in_and_out():
    frame = pytest.importorskip("pandas").DataFrame(table(30, 3), range(1990, 2020), list("abc"))
    for estimator, stem in ((PCA(2), "pca"), (TruncatedSVD(2), "truncatedsvd")):
        scores = estimator.set_output(transform="pandas").fit_transform(frame)
        assert list(scores.columns) == [f"{stem}0", f"{stem}1"] and scores.index.equals(frame.index)
        assert list(estimator.feature_names_in_) == list("abc")
        np.testing.assert_allclose(estimator.transform(frame), scores, atol=1e-10)


def test_a_parallel_search_over_a_pipeline():
    X = table(300, 50)
    y = decomposition.PCA(3, svd_solver="full").fit_transform(X)[:, 2] > 0
    grid = {"pca__n_components": [1, 2, 4]}
    ours, theirs = (
        GridSearchCV(make_pipeline(pca, LogisticRegression()), grid, cv=3, n_jobs=jobs)
        for pca, jobs in ((PCA(), 2), (decomposition.PCA(svd_solver="full"), 1))
    )
    theirs.fit(X, y)
    # Under wine, joblib's own worker processes hang whatever their task.
    with parallel_config("threading" if system.IS_WINDOWS else "loky"):
        ours.fit(X, y)
    assert ours.best_params_ == {"pca__n_components": 4}
    np.testing.assert_allclose(*(x.cv_results_["mean_test_score"] for x in (ours, theirs)))


@pytest.mark.parametrize("kind", [PCA, TruncatedSVD])
def test_bad_input_and_constant_data(kind):
    X = table(20, 5)
    with pytest.raises(InputError, match="ask for at most 5"):
        kind(6).fit(X)
    X[7, 2] = np.nan
    with pytest.raises(InputError, match="row 7, column 2"):
        kind(2).fit(X)
    assert not kind(2).fit(np.ones((20, 5))).explained_variance_ratio_.any()


def test_importing_the_package_leaves_scikit_learn_alone():
    script = "import sys, cjfeast_mpi as c; c.svds([[1.0]], 1); print('sklearn' in sys.modules)"
    assert run([sys.executable, "-c", script]).stdout == "False\n"
