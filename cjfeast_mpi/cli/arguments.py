"""The command line's grammar. Imports neither MPI nor PETSc, whose options it sets aside."""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError
from ..formats.hints import CHOICES
from ..settings import DEFAULT_TOL, FACTOR_CHOICES, METHODS, PAPER_METHODS
from ..units import parsed_bytes, parsed_seconds

_NEGATIVE = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)
_PETSC_OPTION = re.compile(r"-[A-Za-z]\w+$")
_EXIT_STATUSES = """\
exit status: 0 converged and complete, 2 bad input or refused,
3 not converged (the partial result is written), 75 stopped at a checkpoint, 130 Ctrl-C.
PETSc options, such as -log_view, go last."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def _argument_type(parse: Callable[[str], float]) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def _add_matrix(parser: Any, help: str = "a file, - or one such as gallery:gradient2d:300") -> None:
    parser.add_argument("matrix", metavar="MATRIX", help=help)
    add = parser.add_argument_group("reading (by default told from the content)").add_argument
    either_way = argparse.BooleanOptionalAction
    add("--variable", metavar="NAME", help="the matrix, in a file that holds several")
    add("--format", choices=CHOICES["format"], help="what a text file's columns are")
    add("--index-base", type=int, choices=CHOICES["index_base"], help="of a list of entries")
    add("--separator", choices=CHOICES["separator"], metavar="S", help="tab, space or one of , ; |")
    add("--decimal", choices=CHOICES["decimal"], metavar="MARK", help="a point or a comma")
    add("--encoding", metavar="NAME", help="of text (default: its mark, UTF-8, or else cp1252)")
    add("--header", action=either_way, help="whether a table's first row names its columns")
    add("--row-labels", action=either_way, help="whether its first column names its rows")
    add("--undirected", action=either_way, help="whether each listed edge stands for both ways")
    add("--features", metavar="KIND", help="of single-cell data, such as 'Gene Expression'")
    add("--scalar", choices=CHOICES["scalar"], metavar="TYPE", help="of PETSc binary, as float128")


def _add_weights(parser: Any) -> None:
    for side in ("row", "column"):
        parser.add_argument(
            f"--{side}-weights", metavar="FILE", help="one column of weights, or a definite matrix"
        )


def _add_mass(parser: Any) -> None:
    add = parser.add_argument
    add("--mass", metavar="FILE", help="the matrix M, or one column of lumped masses")
    add("--mass-variable", metavar="NAME", help="M, in a file that holds several matrices")


def _add_interval(parser: Any, required: bool = True, least: str = "0") -> None:
    parser.add_argument(
        "--interval", nargs=2, type=float, metavar=("A", "B"), required=required,
        help=f"closed, with {least} <= A < B <= inf",
    )  # fmt: skip
    parser.add_argument(
        "--seed", type=int, default=0, metavar="S", help="of all random vectors (default: 0)"
    )


def _add_solve(parser: Any) -> None:
    add = parser.add_argument_group("the question (one of these, or --interval)").add_argument
    add("--largest", type=int, metavar="K", help="the K largest values")
    add("--smallest", type=int, metavar="K", help="the K smallest values")
    add("--nearest", type=int, metavar="K", help="the K values nearest --target")
    add("--target", type=float, metavar="T", help="for --nearest")
    add("--above", type=float, metavar="R", help="the values of at least R times the largest")
    add("--below", type=float, metavar="R", help="the values of at most R times the largest")
    add(
        "--energy",
        type=float,
        metavar="F",
        help="the fewest largest with this share of the squares",
    )

    add = parser.add_argument
    add("--center", action="store_true", help="take off each column's mean")
    add("--scale", action="store_true", help="divide each column by its standard deviation")
    _add_weights(parser)
    _add_options(parser, METHODS, "s.npy, U.npy, V.npy", "values, scores and loadings")


def _add_eig(parser: Any) -> None:
    add = parser.add_argument_group("the question (one of these, or --interval)").add_argument
    add("--lowest", type=int, metavar="K", help="the K least values")
    add("--highest", type=int, metavar="K", help="the K greatest values")
    add("--largest", type=int, metavar="K", help="the K values of greatest magnitude")
    add("--nearest", type=int, metavar="K", help="the K values nearest --target")
    add("--target", type=float, metavar="T", help="for --nearest")
    _add_mass(parser)
    parser.add_argument(
        "--hertz", action="store_true", help="show frequencies, and take them for A, B and T"
    )
    methods = [method for method in METHODS if method not in PAPER_METHODS]
    _add_options(parser, methods, "w.npy, X.npy", "values and modes")


def _add_options(parser: Any, methods: Sequence[str], files: str, tables: str) -> None:
    add = parser.add_argument
    add("--tol", type=float, default=DEFAULT_TOL, metavar="T",
        help="residual relative to the matrix's norm (default: %(default)g)")  # fmt: skip
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help=f"for {files} and report.json (default: print only)",
    )
    add("--csv", action="store_true", help=f"also write {tables} there as CSV")
    add("--quiet", action="store_true", help="no progress")
    add("--dry-run", action="store_true", help="print the plan with its time and memory, and stop")
    add("--start", type=Path, metavar="DIR", help="an earlier result to start from")

    add = parser.add_argument_group("method (chosen for you by default)").add_argument
    add("--method", choices=methods, default="auto", help="(default: %(default)s)")
    add("--factor", choices=FACTOR_CHOICES, default="auto",
        help="whether to use a sparse factorisation (default: %(default)s)")  # fmt: skip
    add("--degree", type=int, metavar="D", help="of the filter (default: planned)")
    add(
        "--subspace",
        type=int,
        metavar="P",
        help="starting subspace, or Lanczos basis (default: planned)",
    )
    add(
        "--norm",
        type=float,
        metavar="ETA",
        help="an upper bound on the matrix's 2-norm (default: estimated)",
    )
    add("--max-iterations", type=int, metavar="K", help="for each slice (default: no limit)")
    add("--slices", type=int, metavar="K", help="parts of the interval (default: planned)")

    add = parser.add_argument_group("clusters").add_argument
    size, time = _argument_type(parsed_bytes), _argument_type(parsed_seconds)
    add(
        "--groups",
        type=int,
        metavar="G",
        help="groups of ranks, each with a copy of the matrix (default: planned)",
    )
    add(
        "--partition",
        action=argparse.BooleanOptionalAction,
        help="the matrix's graph (default: if it is scattered)",
    )
    add("--memory", type=size, metavar="SIZE",
        help="that one rank may use, such as 4G (default: its share of the node)")  # fmt: skip
    add("--checkpoint", metavar="DIR", help="to save to; the same command resumes")
    add("--checkpoint-every", type=time, default=600.0, metavar="TIME",
        help="between saves (default: %(default)g seconds)")  # fmt: skip
    add(
        "--time-limit",
        type=time,
        metavar="TIME",
        help="seconds, or as for SLURM: 1:30:00, 2-12 (default: none)",
    )


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="cjfeast", description="Some singular values or eigenvalues, with nothing missed."
    )
    parser.add_argument("--version", action="version", version=f"cjfeast-mpi {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str, json: bool = True, **more: Any) -> Any:
        added = commands.add_parser(
            name, help=summary, description=summary, allow_abbrev=False, **more
        )
        if json:
            added.add_argument("--json", action="store_true", help="print JSON and nothing else")
        return added

    solve = command(
        "solve", "find the largest, the smallest or other singular triplets", epilog=_EXIT_STATUSES
    )
    eig = command(
        "eig", "find the lowest or other eigenpairs of A x = w M x", epilog=_EXIT_STATUSES
    )
    _add_matrix(eig)
    _add_interval(eig, required=False, least="-inf")
    _add_eig(eig)
    count = command("count", "tell how many values an interval holds")
    for each in (solve, count):
        _add_matrix(each)
        _add_interval(each, required=each is count)
    _add_solve(solve)

    verify = command("verify", "check a result folder against its matrix")
    _add_matrix(verify)
    verify.add_argument("result", type=Path, metavar="DIR")
    verify.add_argument("--exact-count", action="store_true", help="prove the count by inertia")
    _add_mass(verify)
    _add_weights(verify)

    plot = command("plot", "draw a matrix's singular value density, or a result", json=False)
    _add_matrix(plot, "a matrix, or a result folder")
    _add_interval(plot, required=False)
    plot.add_argument(
        "--out",
        type=Path,
        default=Path("cjfeast.png"),
        metavar="FILE",
        help="(default: %(default)s)",
    )

    convert = command("convert", "write a matrix in another format", json=False)
    _add_matrix(convert)
    convert.add_argument(
        "target",
        type=Path,
        metavar="FILE",
        help=".mtx, .npz, .npy, .mat or .csv; else PETSc binary, the fastest to load",
    )

    command("info", "print versions and how this installation was built")
    return parser


def split_petsc_options(words: list[str]) -> tuple[list[str], list[str]]:
    """Ours, and PETSc's: a word with one dash and, as PETSc has it, the value after it."""
    ours: list[str] = []
    petsc: list[str] = []
    takes_value = False
    for word in words:
        is_number = bool(_NEGATIVE.match(word)) and word != "-info"
        if _PETSC_OPTION.match(word) and not is_number:
            petsc.append(word)
            takes_value = True
            continue
        if takes_value and (is_number or not word.startswith("-")):
            petsc.append(word)
        else:
            ours.append(f" {word}" if is_number else word)  # argparse takes -1e-3 for an option
        takes_value = False
    return ours, petsc


def parse(ours: list[str], petsc: list[str]) -> argparse.Namespace:
    arguments = make_parser().parse_args(ours)
    for word in petsc:
        if word[0] == "-" and word[1:] in vars(arguments):
            raise InputError(
                f"{word} would go to PETSc, which ignores it: write -{word.replace('_', '-')}"
            )
        if word.startswith(("-svd_", "-eps_")):
            name, command = ("SVD", "solve") if word[1] == "s" else ("EPS", "eig")
            raise InputError(
                f"{word} is for the class cjfeast_mpi.{name}; see `cjfeast {command} --help`"
            )
    if getattr(arguments, "mass_variable", None) and not arguments.mass:
        arguments.mass = arguments.matrix  # one file holds both
    return arguments
