"""Seeded epidemics, agents and behaviours that cross the features, for `test_crossings.py`."""

from datetime import date, timedelta
from random import Random

import numpy as np
from scipy import sparse, stats

from mesa_sir import (
    Caution,
    ContactTracing,
    Cordon,
    Disc,
    Disease,
    Epidemic,
    Fleeing,
    Groups,
    Half,
    Households,
    Infection,
    Intervention,
    Introduce,
    Landscape,
    Local,
    Network,
    Person,
    Quarantine,
    ReduceTransmission,
    Seasons,
    SelfIsolation,
    Superspreaders,
    Transfer,
    Transition,
    Vaccinate,
    VaryTransmission,
)

SI = Infection("Susceptible", "Infected", by="Infected")
RECOVERY = Transition("Infected", "Recovered", probability=0.2)
DISEASES = [
    # Each with the other states in which people may start: susceptible, or away.
    (Disease(SI, RECOVERY), {}),
    (Disease(SI, Transition("Infected", "Recovered", period=stats.gamma(4))), {}),
    (
        Disease(
            Infection("Susceptible", "Exposed", by={"Infected": 1, "Mild": 0.5}),
            Transition("Exposed", {"Infected": 0.7, "Mild": 0.3}, period=stats.gamma(3)),
            Transition("Mild", "Recovered", probability=0.3),
            Transition("Infected", {"Recovered": 0.8, "Hospital": 0.2}, probability=0.2),
            Transition("Hospital", {"Recovered": 0.6, "Dead": 0.4}, probability=0.1),
            away=["Hospital", "Dead"],
        ),
        {"Dead": 150, "Hospital": 20},
    ),
    (
        Disease(
            Infection("Susceptible", "Infected", by="Biting"),
            Infection("Mosquito", "Biting", by="Infected", factor=2),
            RECOVERY,
            Transition("Biting", "Spent", probability=0.2),
        ),
        {"Mosquito": 500},
    ),
    (
        Disease(SI, Infection("Frail", "Infected", by="Infected", factor=2), RECOVERY),
        {"Frail": 200},
    ),
    (
        Disease(
            SI,
            Infection("Vaccinated", "Infected", by="Infected", factor=0.2),
            Transition("Vaccinated", "Susceptible", period=40),
            RECOVERY,
            columns=["Susceptible", "Vaccinated"],
        ),
        {},
    ),
    (
        Disease(
            SI,
            Infection(["Susceptible", "Recovered"], "Variant", by="Variant", factor=0.8),
            RECOVERY,
            Transition("Variant", "Immune", probability=0.25),
        ),
        {},
    ),
]
PLACES = [
    {},
    {},
    {"outbreak": "centre"},
    {"outbreak": Half("left"), "motion": "random"},
    {"landscape": Landscape(np.tile([1, 2, 0, 2], (24, 6))), "travel": 0.02},
    {"contacts": 2, "local_density": Local(Half("top"), 1.4)},
]


def measures(pick, disease, groups):
    into = "Vaccinated" if "Vaccinated" in disease.states else "Protected"
    trigger = pick([{}, {"at_step": 6}, {"when_infected": 0.03}])
    served = {"groups": ["old", "young"]} if groups and pick([0, 1]) else {}
    return [
        Vaccinate(0.5, into=into, efficacy=pick([1, 0.7]), **trigger | served),
        Vaccinate(doses=15, duration=20, into=into, **served),
        Vaccinate(0.3, into=pick([into, "Recovered"]), region=pick([None, Half("left")])),
        ReduceTransmission(0.2, duration=pick([10, 40]), ramp_steps=pick([0, 4]), **trigger),
        ReduceTransmission(0.4, when_infected=0.04, duration=5, repeat=True, ramp_steps=3),
        ReduceTransmission(0.3, region=Half("bottom"), **trigger),
        VaryTransmission({5: 0.3, 30: 1.1}),
        Quarantine(0.5, duration=pick([None, 12]), **trigger),
        Cordon(Disc(5), duration=15),
    ]


def crossing(seed):
    """An epidemic of about a thousand people, which comes to an end."""
    chance = Random(seed)
    pick = chance.choice
    disease, others = DISEASES[seed % len(DISEASES)]
    groups = pick([None, Groups({"young": 0.7, "old": 0.3}, [[9, 1], [2.3, 3]])])
    imports = Introduce(4, pick([None, *{"Variant", "Biting"} & set(disease.states)]), at_step=25)
    interventions = chance.sample(measures(pick, disease, groups), pick([0, 1, 2]))
    interventions += chance.sample([imports, Seasons(0.2, period=50)], pick([0, 0, 1, 2]))
    chance.shuffle(interventions)
    epidemic = Epidemic(
        disease=disease,
        susceptible=700,
        infected=pick([2, 20]),
        recovered=pick([0, 250]),
        initial=others | ({"Variant": 3} if "Variant" in disease.states else {}),
        groups=groups,
        infection_probability=pick([0.04, 0.12, 0.2]),
        substeps=pick([1, 1, 2]),
        identification=pick(["linear", "log"]),
        interventions=interventions,
        **pick(PLACES),
    )
    return on_a_network(epidemic, seed) if seed % 4 == 3 else epidemic


def on_a_network(epidemic, seed):
    """With weights, and perhaps with directions."""
    rng = np.random.default_rng(seed)
    people = epidemic.population
    ends = rng.integers(people, size=(2, 4 * people))
    matrix = sparse.csr_array((rng.uniform(0.5, 1, 4 * people), ends), shape=(people, people))
    places = {"boundary"}.union(*PLACES)
    kept = {name: value for name, value in epidemic.chosen().items() if name not in places}
    kept["interventions"] = [each for each in epidemic.interventions if not each.spatial]
    kept["initial"] = epidemic.with_interventions(tuple(kept["interventions"])).initial
    return Epidemic(**kept, network=Network(matrix, directed=seed % 8 == 3))


def with_formulas(epidemic, reading):
    """Each number that can be a formula is one, which reads the run and keeps its value."""

    def live(value):
        if isinstance(value, dict):
            return {name: live(each) for name, each in value.items()}
        return f"{value!r} + 0 * {reading}" if isinstance(value, float | int) else value

    def changed(settings, *names):
        return settings.replace(
            **{n: live(getattr(settings, n)) for n in names if hasattr(settings, n)}
        )

    disease = epidemic.disease
    return changed(epidemic, "infection_probability").replace(
        disease=disease.replace(
            infections=[changed(each, "factor", "by", "target") for each in disease.infections],
            transitions=[changed(each, "probability", "target") for each in disease.transitions],
        ),
        interventions=[
            each
            if getattr(each, "ramp_steps", 0)
            else changed(each, "factor", "fraction", "doses", "count")
            for each in epidemic.interventions
        ],
    )


# Formulas that vary

START = date(2032, 2, 20)
PARAMETERS = {"alarm": 20, "limit": 15}
SIGNALS = [
    "Infected / N",
    "new(Infected, 3) / N",
    "new(Recovered) / N",
    "NewInfections / max(Susceptible, 1)",
    "(Infected > limit) / 20",
    "(1 + sin(t / 3)) / 40",
    "Rule / 20",
]
CONDITIONS = {
    # Each with the same in pandas.
    "Infected > limit": lambda rows: rows.Infected > 15,
    "Infected < limit and t > 4": lambda rows: (rows.Infected < 15) & (rows.index > 4),
    "new(NewInfections, 3) > limit": lambda rows: rows.NewInfections.rolling(3, 1).sum() > 15,
    "Susceptible < 600 or t == 9": lambda rows: (rows.Susceptible < 600) | (rows.index == 9),
    "sin(t / 2) < 0": lambda rows: np.sin(rows.index / 2) < 0,
    "Rule and t > 2": lambda rows: (rows.Rule == 1) & (rows.index > 2),
}


class Treatment(Intervention):
    share: float | str

    def transfer(self):
        return Transfer("Infected", "Recovered", fraction=self.share)


def reacting(seed):
    """A crossing whose rates read the run. It has the intervention Rule, and perhaps Sequel."""
    pick = Random(f"formulas {seed}").choice
    plain = crossing(seed)
    disease = plain.disease
    of_groups = ["new(Infected_old, 2) / N", "Recovered_young / N"] if plain.groups else []
    start = pick([None, START])

    def damped(value):
        return f"{value} / (1 + alarm * ({pick(SIGNALS + of_groups)}))"

    def perhaps_damped(settings, name):
        value = getattr(settings, name)
        if not isinstance(value, float | int) or pick([0, 1]):
            return settings
        by_group = [{"young": value, "old": damped(value)}] if plain.groups else []
        return settings.replace(**{name: pick([damped(value), *by_group])})

    def triggered(name, conditions):
        day = pick([3, 8])
        begin = pick([{"when": each} for each in conditions] + [{"at_step": day}, {}])
        end = pick([{"until": pick(conditions)}, {"duration": pick([1, 6])}, {}])
        if start and pick([0, 0, 1]):
            begin = {"at_step": start + timedelta(day)}
            end = pick([end, {"until": start + timedelta(day + 9)}])
        repeat = bool("when" in begin and end and pick([0, 1, 1]))
        when = {"name": name, "repeat": repeat, **begin, **end}
        old = {"groups": "old"} if plain.groups and pick([0, 1]) else {}
        effects = [
            ReduceTransmission(pick([0.4, damped(0.9)]), **when, **old),
            ReduceTransmission(0.3, ramp_steps=3, **when),
            Vaccinate(doses=damped(12), efficacy=pick([1, 0.6]), **when, **old),
            Quarantine(pick([0.3, damped(0.5)]), **when),
            Treatment(share=pick([0.2, damped(0.3)]), **when),
            Introduce(pick([1, damped(3)]), **when),
        ]
        return pick(effects if plain.network else [*effects, Cordon(Disc(4), **when)])

    added = [triggered("Rule", list(CONDITIONS)[:-1]), triggered("Sequel", list(CONDITIONS))]
    interventions = [*plain.interventions, *added[:: pick([1, -1, 2])]]
    alpha = plain.infection_probability
    strengths = [{"infection_probability": damped(alpha)}, {"transmission_rate": damped(3 * alpha)}]
    return plain.replace(
        **pick([{}, *strengths]),
        parameters=PARAMETERS,
        start_date=start,
        disease=disease.replace(
            infections=[perhaps_damped(each, "factor") for each in disease.infections],
            transitions=[perhaps_damped(each, "probability") for each in disease.transitions],
        ),
        interventions=interventions,
    )


def any_method(epidemic, seed):
    """A method without individuals that can run the epidemic."""
    methods = ["ode", "ode", "mean-field", "gillespie", "chain-binomial", "euler", "kinetic"]
    return Random(f"method {seed}").choice(methods[:-1] if epidemic.network else methods)


# Agents and behaviours


class Wary(Person):
    """With these defaults, it only notes what its hooks are told."""

    fear = 0.0
    hiding = 0.0
    whim = 0.0
    leaving = 0.0
    worry = 0.0
    caught = 0
    source_id = 0
    recoveries = 0

    def step(self):
        for other in self.contacts:
            if other.state == "Infected" and self.random.random() < self.fear:
                self.worry = 1.0
        self.worry *= 0.8
        self.susceptibility = 1 - self.worry
        if self.isolated and self.random.random() < self.hiding:
            self.isolated = False
        if self.random.random() < self.whim:
            self.state = "Infected" if self.state == "Susceptible" else "Recovered"
        if self.state == "Infected" and self.random.random() < self.leaving:
            self.remove()

    def on_infected(self, source):
        self.caught += 1
        if source is not None:
            self.source_id = source.unique_id
        if self.rng.random() < self.hiding:
            self.isolated = True

    def on_recovered(self):
        self.infectiousness = 1 - self.fear / 2

    def on_change(self, old, new):
        if new == "Recovered":
            self.recoveries += 1


class FastWary(Wary, compiled=True):
    pass


class Visits:
    """A user's behaviour, with contacts of its own and a column that lasts."""

    def __init__(self, weight=0.5):
        self.weight = weight

    @property
    def reporters(self):
        return {"Visits": lambda people: int(people.column("visits", 0).sum())}

    def __call__(self, people, rng):
        cases = np.flatnonzero(people.contagious)
        people.column("visits", 0)[cases] += 1
        people.expose(rng.integers(len(people), size=len(cases)), cases, self.weight)


class Turnover:
    """A user's behaviour that adds and removes people, and changes their states and groups."""

    def __call__(self, people, rng):
        epidemic = people.model.epidemic
        people.remove(people.susceptible & (rng.random(len(people)) < 0.002))
        if not epidemic.network:
            people.add(1)
        if epidemic.groups:
            people.set_group(people.infected & (rng.random(len(people)) < 0.1), "old")

    def after_transitions(self, people, rng):
        people.set_state(people.recovered & (rng.random(len(people)) < 0.01), "Susceptible")


def own_rules(epidemic, seed):
    """A model's keywords for agents who act, and for up to two behaviours."""
    chance = Random(f"agents {seed}")
    pick = chance.choice
    behaviours = [Visits(), SelfIsolation(2, 0.5), ContactTracing(), Superspreaders(), Households()]
    behaviours += [Turnover()] if epidemic.network else [Turnover(), Caution(), Fleeing()]
    return {
        "agent_class": pick([FastWary, {FastWary: 0.6, Person: 0.4}, {Wary: 0.1, FastWary: 0.9}]),
        "agent_class.fear": pick([0.1, 0.7]),
        "agent_class.hiding": pick([0.0, 0.3]),
        "agent_class.whim": pick([0.0, 0.003]),
        "agent_class.leaving": pick([0.0, 0.0, 0.05]),
        "behaviours": chance.sample(behaviours, pick([0, 1, 2])),
    }
