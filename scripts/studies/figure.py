"""The README's figure of our speed beside the peers', from the tables of docs/performance.md."""

import argparse
import re
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

_DOCS = Path(__file__).parents[2] / "docs"
# A row of the figure: its label, and the page's heading and column that hold its ratios.
_ROWS = [
    ("a few values: SciPy", "A few values", "ratio"),
    ("everyday questions: SciPy", "Everyday questions", "ratio to SciPy"),
    ("the same: better of SciPy and SLEPc", "Everyday questions", "to the better peer"),
    ("tables: SciPy", "Tables beside SciPy", "ratio"),
    ("PCA: scikit-learn", "PCA beside scikit-learn", "ratio"),
    ("eigenproblems: SciPy", "Eigenproblems", "ratio to SciPy"),
    ("the same: SLEPc", "Eigenproblems", "to SLEPc, 1 rank"),
    ("the paper's six: best of all peers", "Beside other libraries", "ratio"),
    ("jobs of milliseconds: SciPy", "Small jobs", "ratio"),
    ("matrix-free operators: SciPy", "Matrix-free operators", "ratio"),
]


def ratios(page: str, heading: str, column: str) -> list[float]:
    """Every figure of that column, in the first table below the heading, but for its mean."""
    table = re.search(rf"^#+ {heading}\n.*?((?:^\|[^\n]*\n)+)", page, re.MULTILINE | re.DOTALL)
    assert table, f"there is no table below {heading!r}"
    header, _, *rows = ([x.strip() for x in line.split("|")[1:]] for line in table[1].splitlines())
    cells = (row[header.index(column)] for row in rows if row[0] != "geometric mean")
    return [float(number) for cell in cells for number in re.findall(r"[\d.]+", cell)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/study figure", description=__doc__)
    parser.add_argument("--figure", type=Path, default=_DOCS / "speed.png")
    arguments, page = parser.parse_args(), (_DOCS / "performance.md").read_text("utf-8")
    figure = Figure(figsize=(9, 4.2), dpi=100, layout="constrained")
    axes = figure.add_subplot(xscale="log")
    for place, (_, heading, column) in enumerate(_ROWS):
        found = ratios(page, heading, column)
        colours = ["C0" if ratio >= 1 else "C1" for ratio in found]
        axes.scatter(found, [place] * len(found), c=colours, alpha=0.6, linewidths=0, zorder=2)
    axes.axvline(1, color="black", linewidth=1)
    axes.set_yticks(range(len(_ROWS)), [label for label, *_ in _ROWS])
    axes.set_xticks([1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8], ["1/8", "1/4", "1/2", "1", "2", "4", "8"])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel("the peer's time over ours, on one core; each dot is a problem")
    axes.set_title("we are slower", loc="left", color="C1")
    axes.set_title("we are faster", loc="right", color="C0")
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.savefig(arguments.figure)


if __name__ == "__main__":
    main()
