"""Run the README's examples that need no MPI on the installed package, and compare their output."""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

page = (Path(__file__).parents[1] / "README.md").read_text("utf-8")


def blocks(language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.MULTILINE | re.DOTALL)


commands = [line for line in "".join(blocks("sh")).splitlines() if line.startswith("cjfeast ")]
with tempfile.TemporaryDirectory() as folder:
    program = [sys.executable, "-c", "".join(blocks("python"))]
    printed = subprocess.check_output(program, cwd=folder, text=True)
    assert printed and printed == "".join(blocks("text")), printed
    for command in commands:
        subprocess.check_output(shlex.split(command, comments=True), cwd=folder)
print(f"the README's snippets print what it shows, and its {len(commands)} commands succeed")
