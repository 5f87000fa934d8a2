"""Running one source twice: with `compiled=True`, and as the plain Mesa agent that it also is."""

import itertools
import linecache
import math
import random
import textwrap

import numpy as np

import mesa_sir
from mesa_sir import Person, SIRModel

SMALL = {"susceptible": 130, "infected": 20, "contacts": 2.5, "infection_probability": 0.2}
ATTRIBUTES = "x n flag _own susceptibility infectiousness group state pos heading isolated"
_CELLS = itertools.count()


def defined(source, keyword=", compiled=True"):
    """The names that a source defines, as a notebook's cell would. `KEYWORD` is replaced."""
    text = textwrap.dedent(source).replace(", KEYWORD", keyword)
    file = f"<cell {next(_CELLS)}>"
    linecache.cache[file] = len(text), None, text.splitlines(keepends=True), file
    names = {"__name__": "cell", "math": math, "np": np, "random": random}
    names |= {name: getattr(mesa_sir, name) for name in ("Person", "State", "SIRModel")}
    exec(compile(text, file, "exec"), names)
    return names


def rule(body, before=""):
    """The source of a class whose `step` has this body."""
    return textwrap.dedent(before) + (
        "\nclass Agent(Person, KEYWORD):\n    x = 0.5\n    n = 1\n    flag = False\n"
        f"    def step(self):\n{textwrap.indent(textwrap.dedent(body).strip(), ' ' * 8)}\n"
    )


def model_of(source, keyword=", compiled=True", **settings):
    """The source defines `Agent` or `AGENTS`, and may define `Model` and `SETTINGS`."""
    names = defined(source, keyword)
    settings = SMALL | {"rng": 3} | names.get("SETTINGS", {}) | settings
    agents = names.get("AGENTS") or names["Agent"]
    return names.get("Model", SIRModel)(agent_class=agents, **settings)


def everything(model):
    """All that a run has left behind, with floats to the last bit."""
    people = {
        person.unique_id: {name: getattr(person, name, None) for name in ATTRIBUTES.split()}
        | {"class": type(person).__name__}
        for person in model.agents
        if isinstance(person, Person)
    }
    tree = model.epidemic_run.change_log.tree
    return {
        "rows": model.datacollector.model_vars,
        "people": people,
        "random": model.random.getstate(),
        "rng": model.rng.bit_generator.state,
        "absent": model.epidemic_run.lattice.absent_count,
        "tree": None if tree is None else model.transmissions.to_csv(),
        "own": {name: np.asarray(getattr(model, name, 0)).tolist() for name in ("total", "virus")},
    }


def outcome(source, keyword, steps, settings):
    model = model_of(source, keyword, **settings)
    for _ in range(steps):
        model.step()
    return everything(model)


def assert_same(source, steps=8, **settings):
    """Returns what both left behind."""
    compiled = outcome(source, ", compiled=True", steps, settings)
    plain = outcome(source, "", steps, settings)
    for number, attributes in plain["people"].items():
        assert compiled["people"].get(number) == attributes, f"person {number}"
    differing = [part for part in plain if compiled[part] != plain[part]]
    assert not differing, differing
    return plain
