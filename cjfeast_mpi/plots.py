"""Pictures of a matrix's spectrum and of a solve. They need matplotlib."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .maps.base import map_named
from .maps.filters import Filter
from .plan.density import Density
from .storage.results import Report, interval_of

_INTERVAL = {"color": "tab:orange", "alpha": 0.18, "linewidth": 0, "label": "interval"}


def new_figure(path: Path, width: float, height: float) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("plots need matplotlib: pip install matplotlib") from None
    figure = Figure(figsize=(width, height), dpi=110, layout="constrained")
    formats = figure.canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise InputError(f"cannot draw {path}: end its name in .png, .svg or .pdf")
    return figure


def draw_density(
    figure: Any, density: Density, scale: float, title: str, interval: tuple[float, float] | None
) -> None:
    per_unit, cumulative = figure.subplots(2, sharex=True)
    sigma, bound = density.map.value(density.angles) / scale, density.map.bound / scale
    edges = np.linspace(0, bound, min(density.degree // 2, 200) + 1)
    per_unit.stairs(np.diff(np.interp(edges, sigma, density.below)), edges, fill=True)
    per_unit.set(ylabel=f"values in each bin of width {edges[1]:.2g}", title=title)
    cumulative.plot(sigma, density.below)
    cumulative.set(xlabel="singular value σ", ylabel="values below σ", xlim=(0, bound))
    cumulative.grid(alpha=0.3)
    if interval:
        a, b = (min(end, bound) for end in interval)
        count, error = density.count_with_error(*density.map.window(a * scale, b * scale))
        for axes in (per_unit, cumulative):
            axes.axvspan(
                a, b, **_INTERVAL | {"label": f"[{a:g}, {b:g}]: {count:.0f} ± {error:.0f}"}
            )
        per_unit.legend()


def draw_result(figure: Any, report: Report) -> None:
    convergence, values, filters = figure.subplots(1, 3)
    m, n = report["shape"]
    count = len(report["singular_values"])
    figure.suptitle(f"{m:,} × {n:,}: {count} triplets by {report['method']}, {report['status']}")
    _draw_convergence(convergence, report)
    _draw_values(values, report)
    _draw_filters(filters, report)


def _draw_nothing(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def _draw_convergence(axes: Any, report: Report) -> None:
    axes.set_title("Convergence")
    steps = [step for step in report["history"] if step["residual"] and step["phase"] != "probe"]
    if not steps:
        return _draw_nothing(axes, "no iterations")
    labels = {"lanczos": "filter's Ritz pairs", "ritz": "triplets", "refine": "refined triplets"}
    for index in sorted({step["slice"] for step in steps}):
        for phase, style in (("lanczos", ".-"), ("subspace", ".-"), ("ritz", "s"), ("refine", "v")):
            chosen = [step for step in steps if (step["slice"], step["phase"]) == (index, phase)]
            if chosen:
                points = zip(
                    *((step["iteration"], step["residual"]) for step in chosen), strict=True
                )
                axes.semilogy(*points, style, color=f"C{index}", label=labels.pop(phase, None))
    axes.axhline(report["tol"], color="gray", linestyle="--", label="tol")
    axes.set(xlabel="iteration (one colour for each slice)", ylabel="largest residual")
    axes.legend()


def _draw_values(axes: Any, report: Report) -> None:
    axes.set_title("Values")
    s, at_edge = np.array(report["singular_values"]), np.array(report["at_edge"], bool)
    if not len(s):
        return _draw_nothing(axes, "the interval is empty")
    residuals = np.maximum(report["residuals"], 1e-17)
    axes.semilogy(s[~at_edge], residuals[~at_edge], ".")
    if at_edge.any():
        axes.semilogy(s[at_edge], residuals[at_edge], "x", color="tab:red", label="at an end")
    axes.axhline(report["tol"], color="gray", linestyle="--", label="tol")
    nonzero = s[s > report["tol"] * report["norm"]]
    if len(nonzero) and nonzero.min() < 1e-3 * nonzero.max():
        # Logarithmic, with a linear piece at the left for any zeros.
        first_decade = 10 ** math.floor(math.log10(nonzero.min()))
        axes.set_xscale("symlog", linthresh=first_decade)
        axes.set_xlim(first_decade if len(nonzero) == len(s) else -first_decade / 2, 2 * s[0])
        axes.xaxis.get_major_locator().set_params(numticks=6)
    axes.set(xlabel="singular value σ", ylabel="residual / ‖A‖")
    axes.legend()


def _draw_filters(axes: Any, report: Report) -> None:
    axes.set_title("Filter")
    slices, bound = report["plan"]["slices"], report["plan"]["norm_bound"]
    if not slices:
        return _draw_nothing(axes, "no filter")
    for part in slices:
        label = f"degree {part['degree']}" if len(slices) < 6 else None
        if curve := part.get("gains"):
            sigma = np.linspace(curve["from"], curve["to"], len(curve["samples"]))
            axes.plot(sigma, curve["samples"], label=label and f"{part['map']} map, {label}")
            continue
        map = map_named("augmented" if report["method"] == "augmented" else "cross")(bound)
        low, high = map.window(*part["window"])
        phi = Filter(map, low, high, part["degree"])
        reach = (high - low) / 4 + 4 * math.pi / phi.degree
        angles = np.linspace(max(low - reach, 0), min(high + reach, math.pi), 400)
        axes.plot(map.value(angles), phi.gain(angles), label=label)
    a, b = interval_of(report)
    axes.axvspan(a, min(b, bound), **_INTERVAL)
    axes.set(xlabel="singular value σ", ylabel="gain φ(σ)", ylim=(0, None))
    axes.legend()
