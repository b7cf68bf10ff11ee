"""Tabulate and plot the reports of scaling.sbatch: python scaling_report.py FOLDER"""

import json
import sys
from pathlib import Path


def efficiencies(folder: Path, kind: str) -> dict[int, float]:
    """Print one sweep's table, and return its parallel efficiency by ranks."""
    reports = [json.loads(path.read_text()) for path in folder.glob(f"{kind}-*.json")]
    if not reports:
        raise SystemExit(f"{folder} has no {kind}-*.json: name a folder that scaling.sbatch wrote")
    reports.sort(key=lambda report: report["ranks"])
    costs = [report["seconds"] * report["ranks"] / report["shape"][0] for report in reports]
    print(f"{kind} scaling\n{'ranks':>6} {'rows':>14} {'seconds':>9} {'efficiency':>11}")
    for report, cost in zip(reports, costs, strict=True):
        sizes = f"{report['ranks']:>6} {report['shape'][0]:>14,}"
        print(f"{sizes} {report['seconds']:>9.2f} {costs[0] / cost:>11.0%}")
    return {report["ranks"]: costs[0] / cost for report, cost in zip(reports, costs, strict=True)}


def main(folder: Path) -> None:
    sweeps = {kind: efficiencies(folder, kind) for kind in ("strong", "weak")}
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise SystemExit("the plot needs matplotlib: pip install matplotlib") from None
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for kind, sweep in sweeps.items():
        axes.plot(list(sweep), list(sweep.values()), "o-", label=f"{kind} scaling")
    axes.axhline(1, color="gray", linestyle=":")
    axes.set_xscale("log", base=2)
    axes.set_xticks(list(sweeps["strong"]), list(map(str, sweeps["strong"])))
    axes.set(xlabel="ranks", ylabel="parallel efficiency", ylim=(0, None))
    axes.legend()
    figure.savefig(folder / "scaling.png")
    print(f"written to {folder / 'scaling.png'}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]))
