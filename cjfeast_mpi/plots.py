"""Pictures of a matrix's spectrum and of a solve. They need matplotlib."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .maps.base import map_named
from .maps.filters import Filter
from .plan.density import Density
from .storage.results import Report, interval_of, is_eigen

_BINS, _ROUNDING = 100, 1e-15
_DECADES, _CROWDED = 100, 0.1  # an axis is logarithmic if that share lies so far below the top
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


def draw_spectrum(
    figure: Any,
    spectrum: np.ndarray | Density,
    scale: float,
    name: str,
    interval: tuple[float, float] | None,
) -> None:
    """From the values themselves, or from their density."""
    per_bin, cumulative = figure.subplots(2, sharex=True)
    if isinstance(spectrum, Density):
        sigma, below = spectrum.map.value(spectrum.angles) / scale, spectrum.below
        least = float(spectrum.map.value(spectrum.blur)) / scale
    else:
        sigma, below = spectrum[::-1] / scale, np.arange(1, len(spectrum) + 1)
        least = 0.9 * sigma[sigma > _ROUNDING * sigma[-1]].min(initial=sigma[-1] or 1.0)
    top = 1.001 * sigma[-1] or 1.0

    def count_below(points: np.ndarray) -> np.ndarray:
        return np.append(0, below)[np.searchsorted(sigma, points)]

    hidden, crowded = count_below(np.array([least, top / _DECADES]))
    spans_decades = crowded - hidden * (not isinstance(spectrum, Density)) > _CROWDED * below[-1]
    edges = np.geomspace(least, top, _BINS) if spans_decades else np.linspace(0, top, _BINS)
    per_bin.stairs(np.diff(count_below(edges)), edges, fill=True)
    kind = "estimated density of the" if isinstance(spectrum, Density) else "all"
    per_bin.set(ylabel="values in each bin", title=f"{name}: {kind} singular values")
    cumulative.step(sigma, below, where="post")
    label = "singular value σ" + f"; {hidden:,.0f} lie to the left" * bool(
        spans_decades and hidden >= 1
    )
    cumulative.set(xscale="log" if spans_decades else "linear", xlim=(edges[0], top))
    cumulative.set(xlabel=label, ylabel="values below σ")
    cumulative.grid(alpha=0.3)
    if interval:
        a, b = (min(end, top) for end in interval)
        if isinstance(spectrum, Density):
            found = spectrum.count_with_error(*spectrum.map.window(a * scale, b * scale))
            count = f"{found.estimate:.0f} ± {found.error:.0f}"
        else:
            count = str(((sigma >= a) & (sigma <= b)).sum())
        for axes in (per_bin, cumulative):
            axes.axvspan(max(a, edges[0]), b, **_INTERVAL | {"label": f"[{a:g}, {b:g}]: {count}"})
        per_bin.legend()


def draw_result(figure: Any, report: Report) -> None:
    first, second, third = figure.subplots(1, 3)
    m, n = report["shape"]
    count, noun = len(report["residuals"]), "pairs" if is_eigen(report) else "triplets"
    figure.suptitle(f"{m:,} × {n:,}: {count} {noun} by {report['method']}, {report['status']}")
    if is_eigen(report):
        _draw_levels(first, second, report)
        _draw_convergence(third, report)
        return
    asked = report.get("question", {}).keys()
    if count and asked & {"largest", "above", "energy", "smallest", "below"}:
        _draw_in_order(first, report, from_below=bool(asked & {"smallest", "below"}))
        _draw_values(second, report)
        _draw_convergence(third, report)
        return
    _draw_convergence(first, report)
    _draw_values(second, report)
    _draw_filters(third, report)


def _draw_in_order(axes: Any, report: Report, from_below: bool) -> None:
    """A scree plot; for the smallest values a logarithmic one, where a gap shows the rank."""
    s, floor = np.array(report["singular_values"]), report["tol"] * report["norm"]
    numbers = np.arange(1, len(s) + 1)
    if from_below and floor:
        axes.semilogy(numbers, np.maximum(s[::-1], floor / 100), "o-", markersize=4)
        if s[-1] < 1e3 * floor:
            axes.axhline(floor, color="gray", linestyle="--", label="zero, to the tolerance")
            axes.legend()
        axes.set(title="Smallest values", xlabel="place from the smallest")
    else:
        axes.plot(numbers, s, "o-", markersize=4)
        axes.set(title="Scree plot", xlabel="component", ylim=(0, None))
    axes.set_ylabel("singular value σ")
    axes.xaxis.get_major_locator().set_params(integer=True)
    if "variance_share" in report and not from_below:
        shares = axes.twinx()
        shares.plot(numbers, 100 * np.cumsum(report["variance_share"]), color="tab:orange")
        shares.set_ylim(0, None)
        shares.set_ylabel("share of the variance so far, %", color="tab:orange")


def _draw_levels(values: Any, residuals: Any, report: Report) -> None:
    """By their number, so that the copies of a multiple value show side by side."""
    numbers = np.arange(1, len(report["residuals"]) + 1)
    label = "frequency, Hz" if "hertz" in report else "eigenvalue λ"
    values.plot(numbers, report.get("hertz", report["eigenvalues"]), "o", markersize=4)
    values.set(title="Eigenvalues", ylabel=label)
    residuals.semilogy(numbers, np.maximum(report["residuals"], 1e-17), ".")
    residuals.axhline(report["tol"], color="gray", linestyle="--", label="tol")
    residuals.set(title="Residuals", ylabel="relative residual")
    residuals.legend()
    for axes in (values, residuals):
        axes.set_xlabel("mode")
        axes.xaxis.get_major_locator().set_params(integer=True)


def _draw_nothing(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def _draw_convergence(axes: Any, report: Report) -> None:
    axes.set_title("Convergence")
    steps = [step for step in report["history"] if step["residual"] and step["phase"] != "probe"]
    if not steps:
        return _draw_nothing(axes, "no iterations")
    noun = "eigenpairs" if is_eigen(report) else "triplets"
    labels = {"lanczos": "filter's Ritz pairs", "ritz": noun, "refine": f"refined {noun}"}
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
    axes.set_title("Residuals")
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
