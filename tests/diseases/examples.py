"""Diseases that several test modules use."""

from mesa_sir import Disease, Infection, Transition


def six_states(**keywords):
    return Disease(
        Infection("Susceptible", "Exposed", by={"Infected": 1, "Asymptomatic": 0.5}),
        Transition("Exposed", "Infected", probability=0.12),
        Transition("Exposed", "Asymptomatic", probability=0.08),
        Transition("Infected", "Recovered", probability=0.14),
        Transition("Infected", "Dead", probability=0.003),
        Transition("Asymptomatic", "Recovered", probability=0.2),
        **keywords,
    )


HOSPITAL = Disease(
    Infection("Susceptible", "Exposed", by="Infected"),
    Transition("Exposed", "Infected", period=2),
    Transition("Infected", "Recovered", period=6),
    Transition("Infected", "In hospital", probability=0.05),
    Transition("In hospital", {"Recovered": 0.7, "Dead": 0.3}, period=3),
    away=["In hospital", "Dead"],
)
STRAINS = Disease(
    Infection("Well", "A", by="A"),
    Infection("Well", "B", by="B", factor=1.5),
    Infection("Had A", "B", by="B", factor=0.4),
    Transition("A", "Had A", probability=0.2),
    Transition("B", "Immune", probability=0.25),
)
