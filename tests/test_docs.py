"""The manual, the docstrings and the examples do what they say."""

import argparse
import doctest
import inspect
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from support import HAS_PETSC, NO_PETSC, ROOT, needs_petsc, run

import cjfeast_mpi
from cjfeast_mpi.cli.arguments import make_parser

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def gist(line):
    """Without the figures that rounding and the machine's speed decide."""
    line = re.sub(r"(\d\.\d{8})\d+e", r"\1e", line)
    return re.sub(r"\d(\.\d)?e-1\d|^lanczos: .*", "…", line)


@needs_petsc
@pytest.mark.alone
@pages_with("sh")
def test_commands(page, tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    done = run(["bash", "-euc", "".join(blocks(page, "sh"))], cwd=tmp_path)
    if page.name == "tutorial.md":
        shown = set(map(gist, "".join(blocks(page, "text")).splitlines()))
        assert shown and shown <= set(map(gist, (done.stdout + done.stderr).splitlines()))


@needs_petsc
@pytest.mark.alone
@pages_with("python")
def test_snippets(page, tmp_path):
    run([sys.executable, "-c", "".join(blocks(page, "python"))], 2, cwd=tmp_path)


@pytest.mark.alone
@pytest.mark.skipif(Path(sys.prefix) != ROOT / ".venv", reason="the demo uses the checkout's .venv")
def test_demo():
    output = run([ROOT / "scripts/demo"]).stdout
    assert "converged and complete" in output and "on 2 ranks" in output
    assert float(output.split("largest difference from the closed form")[1]) < 1e-14


@pytest.mark.every_install
@pytest.mark.parametrize("name", [name for name in cjfeast_mpi.__all__ if "Error" not in name])
def test_docstrings(name, tmp_path, monkeypatch):
    if name in ("PCA", "TruncatedSVD"):
        pytest.importorskip("sklearn")
    if not HAS_PETSC and (name in ("SVD", "EPS", "ComplexMat") or name.endswith("_operator")):
        pytest.skip(NO_PETSC)
    monkeypatch.chdir(tmp_path)
    member = getattr(cjfeast_mpi, name)
    text, names = inspect.getdoc(member), vars(inspect.getmodule(member))
    test = doctest.DocTestParser().get_doctest(text, dict(names), name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed
    if inspect.isfunction(member):
        described = re.search(r"Parameters\n-+\n(.*)Returns\n-+\n", text, re.DOTALL)[1]
        entries = re.findall(r"\w+", " ".join(re.findall(r"^\S[^:\n]*", described, re.MULTILINE)))
        assert set(inspect.signature(member).parameters) <= set(entries)


def example(name):
    return run([sys.executable, ROOT / f"examples/{name}.py"]).stdout


@pytest.mark.parametrize("name", ["scipy_matrix", "matrix_free", *["slepc_script"] * HAS_PETSC])
def test_examples(name):
    # 2 sin(kπ/4000) lies in [0.5, 0.52] for k = 322 to 334.
    assert "13 values" in (output := example(name)) and "False" not in output


def test_principal_components_separate_the_planted_groups():
    assert "4 components stand out" in (output := example("principal_components"))
    assert float(re.search(r"([\d.]+)% of the cells", output)[1]) > 99


def test_single_cells_are_stored_as_scanpy_stores_them():
    pytest.importorskip("anndata")
    data = runpy.run_path(ROOT / "examples/single_cells.py")["adata"]
    X = data.X.toarray().astype(float)
    X -= X.mean(0)
    variances = np.linalg.svd(X, compute_uv=False) ** 2 / (len(X) - 1)
    np.testing.assert_allclose(data.uns["pca"]["variance"], variances[:20], rtol=1e-6)
    shares = data.uns["pca"]["variance_ratio"]
    np.testing.assert_allclose(shares, variances[:20] / variances.sum(), rtol=1e-6)
    np.testing.assert_allclose(data.obsm["X_pca"], X @ data.varm["PCs"], atol=1e-5)


def test_dependent_equations_are_the_planted_ones():
    assert example("dependent_equations").splitlines()[1:] == ["[40, 41, 42]", "[900, 901, 902]"]


def test_lowest_modes_match_the_closed_form():
    ours, exact = np.loadtxt(example("lowest_modes").splitlines()).T
    assert len(ours) == 8 and abs(ours - exact).max() < 1e-9


def test_free_body_bends_nearly_as_a_slender_beam():
    pytest.importorskip("skfem")
    output = example("free_body")
    assert output.startswith("6 rigid motions")
    first, second, slender = map(float, re.findall(r"\d+\.\d", output))
    assert first == second == pytest.approx(slender, rel=0.015)


def test_spin_chain_has_its_multiplets():
    energies, copies = np.loadtxt(example("spin_chain").splitlines()).T
    # Bethe's ansatz gives the ground state of 12 spins.
    assert energies[0] == pytest.approx(-5.387390917) and copies.tolist() == [1, 3, 1, 6]


def test_snapshots_give_their_amplitudes():
    assert example("snapshots") == "amplitudes [3. 2. 1.]\northonormal in the mass: True\n"


def test_warm_start_example_saves_products():
    output = example("warm_start")
    cold, *warm = (int(line.split()[3]) for line in output.splitlines())
    assert len(warm) == 3 and max(warm) < cold / 2


def test_every_option_is_documented():
    (commands,) = (a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    actions = (action for parser in commands.choices.values() for action in parser._actions)
    options = {option for action in actions for option in action.option_strings} - {"-h", "--help"}
    text = (ROOT / "docs/cli.md").read_text("utf-8") + (ROOT / "docs/formats.md").read_text("utf-8")
    assert options - set(re.findall(r"--[a-z-]+", text)) == set()
    solves = cjfeast_mpi.svd_interval, cjfeast_mpi.partial_svd, cjfeast_mpi.partial_eigh
    names = {
        *cjfeast_mpi.__all__,
        *(name for f in solves for name in inspect.signature(f).parameters),
    } - {"options"}
    assert names - set(re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text("utf-8"))) == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w ]", "", h.lower()).replace(" ", "-") for h in headings]


def test_readme_shows_what_its_questions_print():
    page = ROOT / "README.md"
    printed = run([sys.executable, "-c", "".join(blocks(page, "python"))]).stdout
    assert printed == "".join(blocks(page, "text"))
