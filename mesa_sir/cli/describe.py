"""mesa-sir describe"""

from pathlib import Path
from typing import TYPE_CHECKING

from mesa_sir.cli.flags import EpidemicFlags, File, Json, flag, scenario_of
from mesa_sir.cli.output import print_notes, remark_on_files
from mesa_sir.methods import METHODS

if TYPE_CHECKING:
    from mesa_sir.epidemic.description import Description

Plot = flag("Draw the disease's flow diagram in this .png, .pdf or .svg file.", Path)


def describe(
    file: File = None,
    /,
    *,
    json: Json = False,
    plot: Plot = None,
    flags: EpidemicFlags = None,
) -> None:
    """Show the disease, its equations, its R0 and the lattice, without running anything."""
    from mesa_sir.epidemic.description import Description
    from mesa_sir.io.text import claim_output
    from mesa_sir.support.atomic import FIGURES, all_or_nothing

    scenario = scenario_of(file, flags)
    if plot:
        claim_output(plot, FIGURES)

    epidemic = scenario.epidemic
    lattice = scenario.method if METHODS[scenario.method].individuals else "lattice"
    epidemic = METHODS[lattice].prepare(epidemic)
    description = Description(epidemic, scenario.options.get("behaviours", ()))
    notes = _notes(description, lattice)
    if json:
        from mesa_sir.io.results import to_json

        text = to_json(description.to_dict() | {"notes": notes})
    else:
        text = str(description)

    with all_or_nothing() as written:
        if plot:
            from mesa_sir import viz

            viz.save_figure(viz.plot_disease(epidemic), plot)
    print(text)
    if notes and not json:
        print()
        print_notes(notes)
    remark_on_files(written)


def _notes(description: "Description", lattice: str) -> list[str]:
    """The caveats on the ODE and on the method `lattice` that are known before a run."""
    from mesa_sir.notes import left_out, on_contacts, on_r0, on_rounded_periods, on_the_lattice

    epidemic = description.epidemic
    options = {"behaviours": description.behaviours}
    notes = left_out(epidemic, options, "ode") + on_contacts(epidemic, "ode")
    notes += on_rounded_periods(epidemic)
    if not description.why_no_lattice:
        notes += on_contacts(epidemic, lattice) + on_the_lattice(epidemic, lattice)
    notes += on_r0(epidemic, options, lattice)
    return list(dict.fromkeys(notes))
