"""Generated rules give the same run compiled as in Python. `RULES=300` draws more of them."""

import os
import random

import numpy as np
import pytest

from mesa_sir import Cordon, Disc, Groups, Landscape, Quarantine, SelfIsolation, Vaccinate
from tests.compiler.twins import assert_same

FORMS = {
    "float": [
        *("{who}.x", "{who}.x", "a", "0.25", "{who}.susceptibility", "{who}.infectiousness"),
        *("self.random.random()", "self.rng.random()", "self.random.gauss(0, 1)", "{who}.half"),
        *("({float} + {float})", "({float} * {number})", "({number} - {float})", "-{float}"),
        *("({number} / (1 + abs({number})))", "({float} % 0.7)", "({float} // 0.3)"),
        *("math.exp(-abs({float}))", "math.sin({number})", "abs({float}) ** 0.5", "{float} ** 2"),
        *("max({float}, {number})", "({float} if {bool} else {number})", "self.blend({number})"),
        *("sum((o.x for o in {people}), 0.0)", "min((o.x for o in {people}), default=0.0)"),
        *("self.rng.normal({float})", "self.random.uniform(-1, {float})", "self.model.level"),
    ],
    "int": [
        *("{who}.n", "k", "2", "-3", "{who}.unique_id", "({who}.heading or 0)", "len({people})"),
        *("self.model.steps", "self.model.infected", "self.model.count('Recovered', {state})"),
        *("({int} + {int})", "({int} * {int} % 11)", "({int} // -4)", "({int} - {bool})"),
        *("round({float})", "math.floor({float})", "min({int}, {int})", "({int} & 5)"),
        *(
            "self.random.randint(-2, 9)",
            "self.random.choice((1, -1))",
            "sum({bool} for o in {people})",
        ),
        *("int(self.rng.integers(5))", "({who}.pos[0] if self.model.steps < 0 else 1)"),
        "self.rng.poisson(2)",
    ],
    "bool": [
        *("{who}.flag", "{who}.isolated", "({who}.state == {state})", "({who}.pos is None)"),
        *("({who}.state is State.INFECTED)", "({who}.state in ('Recovered', {state}))"),
        *("({who}.state != self.state)", "({who}.group == 'old')", "({who}.pos == self.pos)"),
        *("({number} < {number})", "({int} == {number})", "(0 < {float} <= {number})"),
        *("({bool} and {bool})", "({bool} or {bool})", "(not {bool})", "bool({people})"),
        *("any({bool} for o in {people})", "all(o.flag for o in {people})"),
        *("self.random.random() < 0.3", "isinstance({who}, Second)", "{who}.turn({int})"),
    ],
    "people": [
        *("self.cellmates", "{who}.cellmates", "self.neighbors(1)", "{who}.neighbors(radius=1.8)"),
        *("[o for o in {people} if o.state != 'Recovered']", "{people}[:2]"),
        "sorted({people}, key=lambda p: p.x)",
    ],
    "state": ["'Infected'", "'susceptible'", "State.RECOVERED", "'Dead'", "'Exposed'"],
    "number": ["{float}", "{int}"],
    "action": [
        *(
            "{who}.x = math.tanh({float})",
            "{who}.x += 0.1",
            "{who}.x = {bool}",
            "{who}.n = {int} % 50",
            "a = {float} % 9",
        ),
        *("{who}.flag = {bool}", "k = {int} % 9", "{who}.susceptibility = abs({float}) % 2"),
        *("{who}.infectiousness = abs({float}) % 2", "{who}.turn({int})", "self.model.total += k"),
        "{who}.isolated = {bool} and self.random.random() < 0.3",
        "if self.random.random() < 0.05: {who}.state = {state}",
        "if {bool}: {who}.group = self.random.choice(['young', 'old'])",
        "if (near := {people}): self.x = self.random.choice(near).x",
        "if self.random.random() < 0.2 and {bool}: return",
    ],
}
AGES = Groups({"young": 0.7, "old": 0.3}, [[3, 1], [2.3, 2]])
SETTINGS = [
    {},
    {"lattice": "square", "contacts": 2, "boundary": "reflective"},
    {"record_transmissions": True, "infectious_period": 3, "substeps": 2},
    {"interventions": [Quarantine(0.5, at_step=2), Cordon(Disc(3), at_step=3)], "contacts": 4.5},
    {"interventions": Vaccinate(doses=5, duration=5, efficacy=0.5), "behaviours": SelfIsolation(1)},
    {"landscape": Landscape(np.tile([1, 2, 0, 3], (8, 2))), "travel": 0.1},
]
CLASSES = """
class Model(SIRModel):
    def __init__(self, **kwargs):
        self.level = 1
        self.total = 0
        super().__init__(**kwargs)

    def step(self):
        super().step()
        self.level = self.infected / 7

class Plain(Person):
    x = 0.5
    n = 1
    flag = False

    @property
    def half(self):
        return self.x / 2

    def blend(self, value, weight=0.5):
        return weight * value + (1 - weight) * self.x

class First(Plain, KEYWORD):
    def __init__(self, model):
        super().__init__(model)
        self.x = self.random.random()

    def step(self):
{}

    def on_infected(self, source):
        if source is not None:
            source.n += 1
{}

class Second(Plain{}):
    x = -0.25

    def step(self):
{}

    def on_change(self, old, new):
        self.flag = old == "Exposed" or new is State.RECOVERED
{}

AGENTS = {}
"""


class Rules:
    def __init__(self, seed):
        self.random = random.Random(seed)

    def form(self, kind, who, depth):
        forms = FORMS[kind]
        if depth <= 0:
            forms = [each for each in forms if "{" not in each.replace("{who}", "")] or forms
        parts = self.random.choice(forms).split("{")
        inner = [*who, "o"] if "{bool} for o" in "{".join(parts) else who
        text = parts[0]
        for part in parts[1:]:
            name, rest = part.split("}")
            known = inner if name == "bool" else who
            text += self.random.choice(who) if name == "who" else self.form(name, known, depth - 1)
            text += rest
        return text

    def lines(self, who, depth):
        for _ in range(self.random.randint(1, 3)):
            chance = self.random.random() if depth else 1
            if chance < 0.25:
                yield f"if {self.form('bool', who, 1)}:"
                yield from self.block(who, depth - 1)
                yield "else:"
                yield from self.block(who, depth - 1)
            elif chance < 0.5 and len(who) == 1:
                yield f"for other in {self.form('people', who, 1)}:"
                jump = self.random.choice(["break", "continue"])
                yield f"    if {self.form('bool', ['other'], 0)}: {jump}"
                yield from self.block([*who, "other"], depth - 1)
            else:
                yield self.form("action", who, 2)

    def block(self, who, depth):
        return [f"    {line}" for line in self.lines(who, depth)]

    def method(self, depth):
        return "\n".join(" " * 8 + line for line in ["a, k = 0, 1", *self.lines(["self"], depth)])

    def source(self):
        keyword = self.random.choice(["", ", KEYWORD"])
        agents = self.random.choice(["First", "{First: 0.6, Second: 0.4}"])
        first = self.method(2), self.method(0)
        return CLASSES.format(*first, keyword, self.method(1), self.method(0), agents)


@pytest.mark.parametrize("seed", range(int(os.environ.get("RULES", 6))))
@pytest.mark.slow
def test_a_generated_rule_gives_the_same_run(seed):
    source = Rules(seed).source()
    print(source)
    settings = {"disease": "seird", "death_probability": 0.05, "groups": AGES}
    if "infectious_period" in SETTINGS[seed % len(SETTINGS)]:
        settings["incubation_period"] = 2
    assert_same(source, infection_probability=0.1, **settings | SETTINGS[seed % len(SETTINGS)])
