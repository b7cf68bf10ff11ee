"""What any release shows its users: signatures, flags, examples and the manual's snippets."""

import argparse
import inspect
import json
import re
import shutil

import cjfeast_mpi
from cjfeast_mpi.cli.arguments import make_parser


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, repr(p.default)] for p in listed]


def interface():
    calls, members = {}, {}
    for name in cjfeast_mpi.__all__:
        member = getattr(cjfeast_mpi, name)
        if inspect.isfunction(member) or name in ("ComplexMat", "SVD"):
            calls[name] = parameters(member)
        if inspect.isclass(member):
            members[name] = [n for n in dir(member) if n[0] != "_"]
            for n, method in inspect.getmembers(member, inspect.isfunction):
                if n[0] != "_":
                    calls[f"{name}.{n}"] = parameters(method)
    (commands,) = (a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    flags = {
        command: {
            flag: [action.nargs, repr(action.default), list(action.choices or ())]
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for command, parser in commands.choices.items()
    }
    return {"calls": calls, "members": members, "flags": flags}


def record_surface(checkout, target):
    (target / "interface.json").write_text(json.dumps(interface()) + "\n")
    shutil.copytree(checkout / "examples", target / "examples", dirs_exist_ok=True)
    (target / "manual").mkdir(exist_ok=True)
    for page in [checkout / "README.md", *checkout.glob("docs/*.md")]:
        for language, ending in (("sh", "sh"), ("python", "py")):
            if blocks := re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S):
                (target / f"manual/{page.stem}.{ending}").write_text("".join(blocks))
