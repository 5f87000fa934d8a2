"""python -m experiments.speed [PART ...]"""

import argparse
import os
import platform
from importlib.util import find_spec

import mesa

from experiments.speed import (
    agents,
    ensembles,
    equations,
    fits,
    formulas,
    jumps,
    lattices,
    networks,
    others,
    page,
    policies,
    start,
)

PARTS = {
    "default": lattices.default,
    "ensemble": ensembles.against_mesa,
    "declared": ensembles.declared,
    "well-mixed": ensembles.well_mixed,
    "formulas": formulas.formulas,
    "agents": agents.agents,
    "million-agents": agents.million_agents,
    "compiling-agents": agents.compiling_agents,
    "epiworld": ensembles.against_epiworld,
    "starsim": ensembles.against_starsim,
    "ode": equations.ode,
    "comparison": equations.comparison,
    "million": lattices.million,
    "behaviours": lattices.behaving,
    "ten-million": lattices.ten_million,
    "diseases": lattices.diseases,
    "groups": lattices.groups,
    "moving": lattices.moving,
    "landscape": lattices.landscape,
    "network-eon": networks.against_eon,
    "network-epiworld": networks.against_epiworld,
    "network-memory": networks.memory,
    "gillespie": jumps.gillespie,
    "extended": lattices.extended,
    "field": others.field,
    "posterior": fits.posterior,
    "country": fits.country,
    "drift": fits.drift,
    "frame": others.frame,
    "page": page.page,
    "start": start.start,
    "compiling": start.compiling,
    "sweep": others.sweep,
    "policies": policies.policies,
    "scale": lattices.scale,
}
PEERS = {"epiworld": "epiworldpy", "starsim": "starsim", "field": "pde", "page": "playwright"}
PEERS |= {"network-eon": "EoN", "network-epiworld": "epiworldpy"}
"""The module that a part needs from the extra `benchmark`."""


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m experiments.speed", description="Time mesa_sir beside its baselines."
    )
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default: all"
    )
    parts = parser.parse_args().parts or list(PARTS)
    for part in set(parts) - set(PARTS):
        parser.error(f"there is no part {part!r}; choose from {', '.join(PARTS)}")
    for part in parts:
        if part in PEERS and not find_spec(PEERS[part]):
            parser.error(
                f"the part {part!r} needs the module {PEERS[part]}; "
                "install it with: pip install -e '.[benchmark]'"
            )
    print(f"Python {platform.python_version()}, Mesa {mesa.__version__}, {os.cpu_count()} cores\n")
    print("| Job | mesa_sir | Baseline | Result |\n|---|---|---|---|")
    for part in parts:
        for row in PARTS[part]():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
