"""python -m experiments.speed [PART ...]"""

import argparse
import os
import platform
from importlib.util import find_spec

import mesa

from experiments.speed import jumps, lattices, others

PARTS = {
    "default": lattices.default,
    "million": lattices.million,
    "ten-million": lattices.ten_million,
    "diseases": lattices.diseases,
    "groups": lattices.groups,
    "moving": lattices.moving,
    "landscape": lattices.landscape,
    "gillespie": jumps.gillespie,
    "extended": lattices.extended,
    "field": others.field,
    "frame": others.frame,
    "sweep": others.sweep,
    "scale": lattices.scale,
}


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
    if "field" in parts and not find_spec("pde"):
        parser.error("the part 'field' needs py-pde: install the extra [benchmark]")
    print(f"Python {platform.python_version()}, Mesa {mesa.__version__}, {os.cpu_count()} cores\n")
    print("| Job | mesa_sir | Baseline | Result | Target |\n|---|---|---|---|---|")
    for part in parts:
        for *cells, target, met in PARTS[part]():
            verdict = "" if met is None else f"{target}: {'met' if met else 'missed'}"
            print(f"| {' | '.join(cells)} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
