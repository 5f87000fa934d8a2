"""The figure of a fit."""

from matplotlib.figure import Figure

from mesa_sir.epidemic.states import State
from mesa_sir.inference.fitting import Fit
from mesa_sir.viz.style import COLOURS, INK, new_figure


def plot_fit(fit: Fit) -> Figure:
    """The data, the ODE, and the lattice in the band that holds 95% of its runs."""
    figure, ax = new_figure()
    curves, colour = fit.curves, COLOURS[State.INFECTED]
    if fit.lattice:
        ax.fill_between(
            curves.index,
            curves.LatticeLow,
            curves.LatticeHigh,
            color=colour,
            alpha=0.2,
            linewidth=0,
        )
        runs = fit.lattice.runs - fit.lattice.died_out or fit.lattice.runs
        ax.plot(
            curves.Lattice, color=colour, linewidth=2, label=f"lattice, mean and 95% of {runs} runs"
        )
    ax.plot(curves.ODE, "--", color=INK, label="ODE")
    ax.plot(curves.Data, "o", color=INK, markersize=5, label="data")
    low, high = fit.intervals["reproduction_number"]
    ax.set_title(
        f"R0 = {fit.reproduction_number:.3g} (95% interval {low:.3g} to {high:.3g})", loc="left"
    )
    labels = {"prevalence": "Infected", "incidence": "New cases", "cumulative": "Cases so far"}
    ax.set(xlabel="Day" if fit.time_unit == "day" else "Time", ylabel=labels[fit.counts])
    ax.set_ylim(0, 1.2 * ax.get_ylim()[1])
    ax.legend(frameon=False)
    return figure
