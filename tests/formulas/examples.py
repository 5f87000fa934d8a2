"""Epidemics with formulas that several test modules share."""

from mesa_sir import Disease, Epidemic, Infection, ReduceTransmission, Transition

AWARENESS = "1 / (1 + 50 * Infected / N)"
AWARE = Epidemic(
    susceptible=9980,
    infected=20,
    infection_probability=0.075,
    interventions=ReduceTransmission(AWARENESS),
)
OVERFLOW = "0.01 + 0.04 * max(Hospital - beds, 0) / max(Hospital, 1)"
BEDS = Epidemic(
    disease=Disease(
        Infection("Susceptible", "Infected", by="Infected"),
        Transition("Infected", "Recovered", 0.18),
        Transition("Infected", "Hospital", 0.02),
        Transition("Hospital", "Recovered", 0.08),
        Transition("Hospital", "Dead", OVERFLOW),
    ),
    susceptible=9950,
    infected=50,
    infection_probability=0.125,
    parameters={"beds": 60},
)
LOCKDOWN = ReduceTransmission(
    0.3, when="Hospital > 80", until="Hospital < 30", repeat=True, name="Lockdown"
)
FEARFUL = Disease(
    Infection("Susceptible", "Infected", by="Infected", factor="1 / (1 + fear * new(Dead, 7))"),
    Transition("Infected", {"Recovered": 0.8, "Hospital": 0.2}, rate=0.2),
    Transition("Hospital", "Recovered", rate=0.08),
    Transition("Hospital", "Dead", rate=OVERFLOW),
    away="Dead",
)
TOWN = Epidemic(
    disease=FEARFUL,
    susceptible=380,
    infected=20,
    parameters={"fear": 0.3, "beds": 5},
    transmission_rate=0.5,
    start_date="2031-03-01",
    interventions=LOCKDOWN.replace(when="Hospital > 12", until="Hospital < 6"),
)


def sir(factor=1, recovery=0.1):
    return Disease(
        Infection("Susceptible", "Infected", by="Infected", factor=factor),
        Transition("Infected", "Recovered", recovery),
    )
