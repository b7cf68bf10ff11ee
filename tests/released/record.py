"""Wrote the folder 0.3.0. It calls that release's private names, so it runs on 81c64ab alone:

PYTHONPATH=CHECKOUT python record.py CHECKOUT 0.3.0

The scripts that stored the data of 0.1.0 and 0.2.0 are in that commit.
"""

import argparse
import inspect
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

from problems import PAIRS, TRIPLETS, asked

import cjfeast_mpi
from cjfeast_mpi.cli.arguments import make_parser
from cjfeast_mpi.maps import series
from cjfeast_mpi.run import watch

SAVE = watch.Keeper._save


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, repr(p.default)] for p in listed]


def own_members(kind):
    """Those that another library's base class brings are that library's to keep."""
    bases = [base for base in kind.__mro__ if base.__module__.startswith("cjfeast_mpi")]
    return sorted({name for base in bases for name in vars(base) if name[0] != "_"})


def interface(pages):
    calls, members = {}, {}
    for name in cjfeast_mpi.__all__:
        member = getattr(cjfeast_mpi, name)
        if inspect.isfunction(member) or name in ("ComplexMat", "LocalRows", "SVD", "EPS"):
            calls[name] = parameters(member)
        if inspect.isclass(member):
            members[name] = own_members(member)
            for own in members[name]:
                if inspect.isfunction(method := getattr(member, own)):
                    calls[f"{name}.{own}"] = parameters(method)
    (commands,) = (a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    flags = {
        command: {
            flag: [action.nargs, repr(action.default), list(action.choices or ())]
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for command, parser in commands.choices.items()
    }
    shown = {word for page in pages for word in re.findall(r"`(\w+)`", page.read_text())}
    return {"calls": calls, "members": members, "flags": flags, "shown": sorted(shown)}


def record_surface(checkout, target):
    pages = [checkout / "README.md", *checkout.glob("docs/*.md")]
    (target / "interface.json").write_text(json.dumps(interface(pages)) + "\n")
    shutil.copytree(checkout / "examples", target / "examples", dirs_exist_ok=True)
    (target / "manual").mkdir(exist_ok=True)
    for page in pages:
        for language, ending in (("sh", "sh"), ("python", "py")):
            if blocks := re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S):
                (target / f"manual/{page.stem}.{ending}").write_text("".join(blocks))


def phase_of(keeper):
    stage = keeper.state.stage
    is_later = getattr(stage, "rounds", 0) > 1
    return f"{'later-round' if is_later else type(stage).__name__.lower()}-{keeper.index}"


def store(folder, name, A, arguments):
    """The result, the finished checkpoint, and a checkpoint from within each phase."""
    work, seen = folder / "work", set()

    def action(keeper):
        under_way = keeper.state.iterations > 1 and phase_of(keeper) not in seen
        return watch._SAVE if under_way else watch._GO_ON

    def save_and_copy(keeper, unfinished):
        SAVE(keeper, unfinished)
        if not phase_of(keeper).startswith("finished"):
            seen.add(phase_of(keeper))
            shutil.copytree(work, folder / f"{name}.{phase_of(keeper)}")

    watch.Keeper._action, watch.Keeper._save, series._BURST_WORK = action, save_and_copy, 0
    result = asked(cjfeast_mpi, A, arguments | {"checkpoint": work})
    assert result.converged
    work.rename(folder / f"{name}.done")
    result.save(folder / f"{name}.result")


def main(checkout, target):
    target.mkdir(exist_ok=True)
    record_surface(checkout, target)
    with tempfile.TemporaryDirectory() as folder:
        for name, problem in (TRIPLETS | PAIRS).items():
            store(Path(folder), name, *problem)
        shutil.make_archive(str(target / "stored"), "xztar", folder)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
