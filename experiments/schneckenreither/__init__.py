"""Schneckenreither, Popper and Zauner: ODEs, PDEs, difference equations and automata compared."""

from experiments.schneckenreither import automata, fields, lattice_gas, policies, waves

PAPER = "Schneckenreither"
SECTIONS = [
    *lattice_gas.SECTIONS,
    *policies.SECTIONS,
    *automata.SECTIONS,
    *fields.SECTIONS,
    *waves.SECTIONS,
]
