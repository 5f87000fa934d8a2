"""Opinions on masks spread beside an epidemic. Does copying one's neighbours help or harm?"""

import mesa
import pandas as pd

from experiments.study import SEED, run_seeds
from experiments.worked.answer import Answer, mean_of
from mesa_sir import Epidemic, Person, SIRModel, explain, simulate
from mesa_sir.viz import new_figure

CONFORMITIES = (0.0, 0.1, 0.3, 0.9)
STEPS = 250


class Citizen(Person, compiled=True):
    """They wear a mask while their concern is above a threshold of their own."""

    conformity = 0.3
    concern = 0.0
    threshold = 0.0
    masked = False

    def __init__(self, model: SIRModel) -> None:
        super().__init__(model)
        self.threshold = self.random.betavariate(2, 4)

    def step(self) -> None:
        mates = self.cellmates
        if mates:
            self.concern += self.conformity * (self.random.choice(mates).concern - self.concern)
        if any(other.state == "Infected" for other in mates):
            self.concern += 0.2 * (1 - self.concern)
        self.concern *= 0.95
        self.masked = self.concern > self.threshold
        self.susceptibility = 0.8 if self.masked else 1.0
        self.infectiousness = 0.5 if self.masked else 1.0


def masked(model: SIRModel) -> float:
    return model.people.column("masked").mean()


def country(people: int) -> Epidemic:
    cases = people // 500
    return Epidemic(susceptible=people - cases, infected=cases, reproduction_number=3)


def swept(epidemic: Epidemic, seeds: range, processes: int | None) -> pd.DataFrame:
    parameters = {
        "epidemic": epidemic,
        "agent_class": Citizen,
        "agent_class.conformity": CONFORMITIES,
        "model_reporters": [{"Masked": masked}],
        "seed": seeds,
    }
    rows = mesa.batch_run(
        SIRModel,
        parameters,
        number_processes=processes,
        data_collection_period=1,
        max_steps=STEPS,
        display_progress=False,
    )
    return pd.DataFrame(rows).rename(columns={"agent_class.conformity": "conformity"})


def findings(rows: pd.DataFrame, people: int) -> dict[str, str]:
    runs = rows.groupby("Seed")
    return {
        "peak, %": mean_of(100 * runs.Infected.max() / people, ".1f"),
        "infected in all, %": mean_of(100 - 100 * runs.Susceptible.min() / people, ".1f"),
        "most masked at once, %": mean_of(100 * runs.Masked.max(), ".1f"),
    }


def study(quick: bool, seed: int = SEED) -> Answer:
    people, runs = (5000, 2) if quick else (10**6, 3)
    epidemic = country(people)
    rows = swept(epidemic, run_seeds(seed, runs), 1 if quick else None)
    ode = simulate(epidemic, "ode", STEPS).assign(Masked=0)
    figure, (left, right) = new_figure(1, 2, (11, 4), sharex=True)
    table = {"Lattice": {}, "ODE": {}}
    for conformity, its_rows in rows.groupby("conformity"):
        mean = its_rows.groupby("Step")[["Infected", "Masked"]].mean()
        left.plot(100 * mean.Infected / people, label=f"conformity {conformity:g}")
        right.plot(100 * mean.Masked)
        for side, each in (("Lattice", its_rows), ("ODE", ode)):
            found = findings(each, people).items()
            table[side] |= {f"conformity {conformity:g}: {name}": text for name, text in found}
    left.plot(100 * ode.Infected / people, "k--", label="ODE, without masks")
    left.set(xlabel="Step", ylabel="Infected, %", ylim=0)
    right.set(xlabel="Step", ylabel="Masked, %", ylim=0)
    left.legend()
    return Answer(
        "Opinions on masks",
        f"{people:,} people, of whom 0.2% are infected, with R0 = 3. Concern rises beside a case "
        "and fades otherwise. In each step it also moves towards a random cellmate's, by the "
        "share called conformity. People wear a mask while it passes a threshold of their own. A "
        "mask halves infectiousness, and takes a fifth off susceptibility. The curves are means "
        f"of {runs} runs. The explanation is for 10,000 people and a conformity of 0.3.",
        figure,
        rows.groupby(["conformity", "Step"])[["Infected", "Masked"]].mean(),
        pd.DataFrame(table),
        explain(country(10_000), STEPS, seed, runs=3 if quick else 20, agent_class=Citizen),
        "The rule and its numbers are invented. People know at once who is ill, and opinions "
        "travel only between those who meet. The ODE has no opinions, so nobody in it is masked.",
    )
