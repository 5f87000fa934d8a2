"""What formulas add to a run in an ensemble, and to the ODE."""

from collections.abc import Iterator
from functools import partial

from experiments.speed.ensembles import in_an_ensemble
from experiments.speed.timing import Row, costs, in_turns, seconds
from mesa_sir import Disease, Epidemic, Infection, ReduceTransmission, Transition, simulate

AWARENESS = {
    "awareness of the infected": "1 / (1 + 50 * Infected / N)",
    "awareness of the last week's cases": "1 / (1 + 50 * new(Infected, 7) / N)",
}
OVERFLOW = "0.01 + 0.04 * max(Hospital - 60, 0) / max(Hospital, 1)"
LOCKDOWN = ReduceTransmission(
    0.3, when="Hospital > 80", until="Hospital < 30", repeat=True, name="Lockdown"
)


def with_a_hospital(death: float | str) -> Epidemic:
    disease = Disease(
        Infection("Susceptible", "Infected", by="Infected"),
        Transition("Infected", {"Recovered": 0.9, "Hospital": 0.1}, 0.2),
        Transition("Hospital", "Recovered", 0.08),
        Transition("Hospital", "Dead", death),
    )
    return Epidemic(disease=disease, susceptible=9950, infected=50, infection_probability=0.125)


def by_the_ode(epidemic: Epidemic) -> float:
    return seconds(lambda: simulate(epidemic, "ode", steps=200), 10)


def formulas() -> Iterator[Row]:
    pair = with_a_hospital(OVERFLOW).replace(interventions=LOCKDOWN), with_a_hospital(0.01)
    for method in ("lattice", "chain-binomial", "gillespie"):
        times = in_turns(*(partial(in_an_ensemble, each, method) for each in pair), rounds=9)
        job = f"A run in an ensemble of `{method}`, with a formula and a trigger"
        yield costs(job, *times, "without")
    plain = Epidemic(susceptible=9980, infected=20, infection_probability=0.075)
    for name, factor in AWARENESS.items():
        aware = plain.replace(interventions=ReduceTransmission(factor))
        times = in_turns(partial(by_the_ode, aware), partial(by_the_ode, plain), rounds=9)
        yield costs(f"200 steps of the ODE, with {name}", *times, "without")
