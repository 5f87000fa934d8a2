"""The figure of why the lattice and the ODE differ."""

import textwrap

from matplotlib.figure import Figure

from mesa_sir.analysis.explanation import Explanation
from mesa_sir.viz.figures.legends import legend_beside
from mesa_sir.viz.style import DASHES, INK, new_figure


def plot_explanation(explanation: Explanation) -> Figure:
    """What each cause does to the curve of the contagious, to its peak and to the final size."""
    table, curves = explanation.table, explanation.curves
    figure, axes = new_figure(1, 4, (12, 4.2), width_ratios=(1, 1, 1, 1.7))
    colours = ["#E69F00" if cause == explanation.main_cause else "#0072B2" for cause in table.index]
    size = "final size" if explanation.over else "size so far"
    panels = {
        "Distance from the rung before": ("distance", "distance_error"),
        "Change in the peak": ("peak_change", "peak_error"),
        f"Change in the {size}": ("final_size_change", "final_size_error"),
    }
    for ax, (title, (value, error)) in zip(axes, panels.items(), strict=False):
        bars = ax.barh(table.index, table[value], xerr=table[error], color=colours, ecolor=INK)
        ax.bar_label(
            bars, fmt="{:.2f}" if value == "distance" else "{:+,.0f}", padding=3, fontsize=9
        )
        ax.axvline(0, color=INK, linewidth=0.8)
        ax.use_sticky_edges = value == "distance"
        ax.margins(x=0.3 if value == "distance" else 0.55)
        ax.invert_yaxis()
        ax.set_xlabel(title)
        ax.tick_params(labelleft=ax is axes[0], left=False)
        ax.locator_params(axis="x", nbins=4)
    changes = curves.diff(axis=1).iloc[:, 1:]
    for i, (cause, change) in enumerate(zip(table.index, changes.T.to_numpy(), strict=True)):
        axes[3].plot(change, DASHES[i % 4], label=cause)
    counted = explanation.epidemic.table.prevalence.lower()
    axes[3].set(xlabel="Step", ylabel=f"Change in the {counted}")
    legend_beside(axes[3], axes[3].lines, widen=True)
    figure.suptitle(textwrap.fill(explanation.sentence, 135), x=0.01, ha="left", fontsize=11.5)
    return figure
