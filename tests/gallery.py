"""Diseases of many shapes, for the tests of their tables, equations and diagrams."""

from itertools import pairwise

from scipy import stats

from mesa_sir import Disease, Infection, Transition

S, E, I, A, R, D = "Susceptible", "Exposed", "Infected", "Asymptomatic", "Recovered", "Dead"  # noqa: E741

SIX_STATES = Disease(
    Infection(S, E, by={I: 1, A: 0.5}),
    Transition(E, {I: 0.6, A: 0.4}, 0.2),
    Transition(I, R, 0.14),
    Transition(I, D, 0.003),
    Transition(A, R, 0.2),
)
HOSPITAL = Disease(
    Infection(S, E, by=I),
    Transition(E, I, period=stats.gamma(4)),
    Transition(I, {R: 0.9, "In hospital": 0.1}, period=5),
    Transition("In hospital", {R: 0.75, "Intensive care": 0.2, D: 0.05}, 0.1),
    Transition("Intensive care", {"In hospital": 0.6, D: 0.4}, 0.08),
    Transition(R, S, 0.005),
    away=["In hospital", "Intensive care", D],
)
TWO_STRAINS = Disease(
    Infection(S, "I1", by=["I1", "I21"]),
    Infection(S, "I2", by={"I2": 1.3, "I12": 1.3}),
    Infection("R1", "I12", by={"I2": 1.3, "I12": 1.3}, factor=0.4),
    Infection("R2", "I21", by=["I1", "I21"], factor=0.4),
    Transition("I1", "R1", 0.1),
    Transition("I2", "R2", 0.1),
    Transition(["I12", "I21"], R, 0.15),
    Transition(["R1", "R2", R], S, 0.01),
)
MEASLES = Disease(
    Infection(S, E, by=I),
    Transition(E, I, period=8),
    Transition(I, R, 0.2),
    Transition([S, E, I, R], S, 0.0001),
)
BY_GROUP = Disease(
    Infection(S, E, by={I: 1, A: {"young": 0.5, "old": 0.3}}, factor={"young": 0.6, "old": 1}),
    Transition(
        E,
        {I: {"young": 0.3, "old": 0.8}, A: {"young": 0.7, "old": 0.2}},
        period={"young": 3, "old": stats.gamma(4)},
    ),
    Transition([I, A], R, 0.14),
    Transition(I, D, {"young": 0.0001, "old": 0.01}),
    away=D,
)

_BY = {"Presymptomatic": 1, A: 0.5, "Mild": 1, "Severe": 1, "Breakthrough": 0.4}
_LIVING = [S, "One dose", "Two doses", E, "Exposed after dose", *_BY]
_LIVING += ["Isolated", "Ward", "Intensive care", "Long illness", R]
SIXTEEN = Disease(
    Infection(S, E, by=_BY),
    Infection("One dose", "Exposed after dose", by=_BY, factor=0.5),
    Infection("Two doses", "Exposed after dose", by=_BY, factor=0.1),
    Transition(S, "One dose", 0.005),
    Transition("One dose", "Two doses", period=21),
    Transition(E, {"Presymptomatic": 0.7, A: 0.3}, 0.3),
    Transition("Exposed after dose", "Breakthrough", 0.3),
    Transition("Presymptomatic", {"Mild": 0.9, "Severe": 0.1}, period=2),
    Transition("Mild", {"Isolated": 0.5, R: 0.5}, 0.2),
    Transition("Severe", "Ward", 0.3),
    Transition("Ward", {"Intensive care": 0.2, R: 0.8}, 0.1),
    Transition("Intensive care", {D: 0.4, "Long illness": 0.6}, 0.1),
    Transition([A, "Breakthrough", "Isolated"], R, 0.2),
    Transition("Long illness", R, 0.01),
    Transition(R, S, 0.004),
    Transition(_LIVING, S, 0.00004),
    away=["Isolated", "Ward", "Intensive care", D],
)
_STAGES = [f"Stage {i}" for i in range(1, 15)]
LONG_CHAIN = Disease(
    Infection(S, "Stage 1", by="Stage 5"),
    *(Transition(*way, 0.3) for way in pairwise([*_STAGES, R])),
    Transition(R, S, 0.01),
)
ODD_NAMES = Disease(
    Infection("$x_$ <b>", "λ", by="λ"),
    Transition("λ", {"R & $D$": 0.7, "λ": 0.3}, period=4),
)

GALLERY = {
    "six states": SIX_STATES,
    "hospital": HOSPITAL,
    "two strains": TWO_STRAINS,
    "measles": MEASLES,
    "by group": BY_GROUP,
    "sixteen": SIXTEEN,
    "long chain": LONG_CHAIN,
    "odd names": ODD_NAMES,
}
