"""What a release promises: its public signatures, its seeded rows, and that stored files open.

`python -m tests.test_promises` prints today's signatures, to add to stored/api.txt at a release.
"""

import inspect
import json
import re
import shutil
from functools import cached_property
from itertools import takewhile

import numpy as np
import pandas as pd
import pytest

import mesa_sir
from docs.site import public
from mesa_sir import (
    ComparisonModel,
    Person,
    Scenario,
    SIRModel,
    compare_policies,
    load_sweep,
    simulate,
    sweep,
)
from mesa_sir.cli.main import app
from mesa_sir.framework.keywords import Fixed
from tests import released, released_second
from tests.support import ROOT, run

STORED = ROOT / "tests" / "stored"
STORED_LINES = (STORED / "api.txt").read_text("utf-8").splitlines()
PROMISED = set(re.findall(r"\.(\w+)", (STORED / "api.txt").read_text("utf-8")))


def parameters(function):
    """Without annotations, which are no promise."""
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return signature.replace(parameters=bare, return_annotation=signature.empty)


def members(name, kind):
    fields = getattr(kind, "model_fields", {})
    if fields:
        # A field with a default may come to be taken by position too.
        had = {n: p for n, p in map(promised, STORED_LINES) if p is not None}.get(name, ())
        optional = [each for each in kind._positional if not fields[each].is_required()]
        listed = (each + "=…" * (each in optional and each not in had) for each in kind._positional)
        yield f"{name}({', '.join(listed)})"
    for field, about in fields.items():
        yield f"{name}.{field}" + ("" if about.is_required() else f" = {about.default!r}")
    for field in (
        *getattr(kind, "__dataclass_fields__", ()),
        *getattr(kind, "_fields", ()),
        *getattr(kind, "__members__", ()),
    ):
        yield f"{name}.{field}"
    documented = PROMISED | {member.name for member in public.members(kind)}
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("mesa_sir")]
    for attribute, value in {a: v for base in ours for a, v in vars(base).items()}.items():
        made_by_users = not (fields or kind.__name__ in public.RESULTS)
        if attribute not in documented or (attribute == "__init__" and not made_by_users):
            continue
        if inspect.isfunction(getattr(kind, attribute, None)):
            value = getattr(kind, attribute)  # Epidemic.parameters is both a field and a method
        if isinstance(value, property | cached_property | Fixed):
            yield f"{name}.{attribute}"
        elif inspect.isroutine(value) and callable(getattr(kind, attribute)):
            yield f"{name}.{attribute}{parameters(getattr(kind, attribute))}"


def signatures():
    for module in (mesa_sir, mesa_sir.continuous, mesa_sir.viz):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            yield f"{name}{parameters(value)}" if inspect.isfunction(value) else name
            yield from members(name, value) if inspect.isclass(value) else ()
    for command in ("run", "describe", "compare", "explain", "sweep", "policies", "fit", "serve"):
        for argument in app[command].assemble_argument_collection():
            yield from (f"mesa-sir {command} {n}" for n in argument.names if n.startswith("--"))


def promised(line):
    """A line of api.txt as its name and its parameters, each with its default."""
    line = re.sub(r"<class '[\w.]+\.(\w+)'>", r"\1", line)  # a class's module is no promise
    if " = " in line or not (found := re.fullmatch(r"([\w.]+)\((.*)\)", line)):
        return line, None
    return found[1], found[2].split(", ") if found[2] else []


def still_takes(old, new):
    """Whether every call that suited the parameters `old` suits `new` and means the same."""
    by_place = [*takewhile(lambda parameter: parameter[0] != "*", old)]
    added = [parameter for parameter in new if parameter not in old]
    optional = all("=" in parameter or parameter[0] == "*" for parameter in added)
    return optional and new[: len(by_place)] == by_place and set(old) - {"*"} <= set(new)


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        ("a, b=1, *, c=2", True),
        ("a, b=1, d=3, *, e=4, c=2, **kwargs", True),
        ("a, d=3, b=1, *, c=2", False),
        ("a, b=2, *, c=2", False),
        ("a, *, b=1, c=2", False),
        ("a, b=1, *, c=2, d", False),
        ("a, b=1", False),
    ],
)
def test_an_addition_is_told_from_a_break(new, kept):
    assert still_takes(["a", "b=1", "*", "c=2"], new.split(", ")) == kept


def test_no_public_name_or_signature_is_broken():
    today = [promised(line) for line in signatures()]
    names = {name for name, parameters in today if parameters is None}
    calls = {name: parameters for name, parameters in today if parameters is not None}
    broken = []
    for line in STORED_LINES:
        name, old = promised(line)
        if not (name in names if old is None else name in calls and still_takes(old, calls[name])):
            broken.append(line)
    assert broken == []


CASES = {"rows": dict(released.cases()), "rows-2": dict(released_second.cases())}
ROWS = {file: json.loads((STORED / f"{file}.json").read_text("utf-8")) for file in CASES}


@pytest.mark.parametrize(("file", "name"), [(file, name) for file in ROWS for name in ROWS[file]])
def test_the_released_rows_have_not_moved(file, name):
    table = CASES[file][name]()
    for column, stored in ROWS[file][name].items():
        # Whole people must match exactly; the slack is for an integrator's own error.
        np.testing.assert_allclose(table[column], stored, rtol=2e-7, atol=1e-6, err_msg=column)


def test_a_stored_checkpoint_with_timers_isolation_and_a_bystander():
    model = SIRModel.load(STORED / "version-1-crowded.checkpoint")
    expected = pd.read_csv(STORED / "checkpoint-crowded.csv", index_col=0)
    pd.testing.assert_frame_equal(run(model, 15), expected)
    again = released.crowded_model()
    run(again, 6)
    again.infection_probability = 0.2
    pd.testing.assert_frame_equal(run(again, 16), expected)
    pd.testing.assert_frame_equal(model.transmissions, again.transmissions)


def test_a_stored_scenario():
    scenario = Scenario.load(STORED / "scenario.toml")
    rows = simulate(
        scenario.epidemic, scenario.method, scenario.steps, scenario.seed, **scenario.own_options
    )
    assert rows.equals(pd.read_csv(STORED / "scenario.csv", index_col="Step"))


class Witness(Person):
    def on_infected(self, source):
        self.seen = {"source": source, "step": self.model.steps}


@pytest.mark.parametrize("name", ["version-1-mesa-3.3", "version-1-mesa-3.5"])
def test_a_stored_checkpoint(name):
    model = ComparisonModel.load(STORED / f"{name}.checkpoint")
    assert model.steps == 8
    witnesses = {
        p.unique_id: p.seen["source"].unique_id for p in model.agents if hasattr(p, "seen")
    }
    assert witnesses == model.transmissions.dropna().set_index("AgentID").SourceID.to_dict() != {}
    expected = pd.read_csv(STORED / "checkpoint.csv", index_col=0)
    pd.testing.assert_frame_equal(run(model, 12), expected, rtol=1e-7)


def test_the_stored_files_of_version_2(tmp_path):
    model = SIRModel.load(STORED / "version-2.checkpoint")
    pd.testing.assert_frame_equal(
        run(model, 15), pd.read_csv(STORED / "checkpoint-2.csv", index_col=0)
    )
    scenario = Scenario.load(STORED / "scenario-2.toml")
    rows = simulate(scenario.epidemic, steps=scenario.steps, rng=scenario.seed)
    assert rows.equals(pd.read_csv(STORED / "scenario-2.csv", index_col="Step"))
    folder = shutil.copytree(STORED / "sweep-version-2", tmp_path / "sweep")
    table = load_sweep(folder)
    shutil.rmtree(folder / "runs")
    small = {"disease": "seird", "susceptible": 190, "infected": 10, "steps": 5, "runs": 2}
    again = sweep(design={"contacts": [2, 4]}, out=folder, **small)
    pd.testing.assert_frame_equal(again[table.columns], table, rtol=1e-7)


def test_the_stored_files_of_version_3(tmp_path):
    model = SIRModel.load(STORED / "version-3.checkpoint")
    assert not hasattr(model, "run_for") or model.time == 9.5
    pd.testing.assert_frame_equal(
        run(model, 15), pd.read_csv(STORED / "checkpoint-3.csv", index_col=0)
    )
    folder = shutil.copytree(STORED / "sweep-version-3", tmp_path / "sweep")
    table = load_sweep(folder)
    assert list(table.so_far) == ["peak, final_size, peak_step, attack_rate"] * 2 + [""] * 2
    shutil.rmtree(folder / "runs")
    again = sweep(design={"steps": [2, 200]}, susceptible=190, infected=10, runs=2, out=folder)
    pd.testing.assert_frame_equal(again[table.columns], table, rtol=1e-7)


class Rumoured(Person, compiled=True):
    fear = 0.3
    heard = 0

    def step(self):
        self.heard += sum(other.state == "Infected" for other in self.cellmates)
        self.isolated = self.heard > 2 and self.random.random() < self.fear


def test_the_stored_checkpoint_of_version_4():
    model = SIRModel.load(STORED / "version-4.checkpoint")
    assert not model.people.have_objects
    assert set(model.people.column("fear")) == {0, 0.6}
    expected = pd.read_csv(STORED / "checkpoint-4.csv", index_col=0)
    pd.testing.assert_frame_equal(run(model, 15), expected)


def test_the_stored_checkpoint_and_scenario_with_formulas_and_dates():
    expected = pd.read_csv(STORED / "checkpoint-5.csv", index_col=0, parse_dates=["Date"])
    model = SIRModel.load(STORED / "version-5.checkpoint")
    fresh = SIRModel(scenario=Scenario.load(STORED / "scenario-4.toml"))
    for rows in (run(model, 25), run(fresh, 40)):
        pd.testing.assert_frame_equal(rows, expected, check_dtype=False)


def test_the_stored_checkpoint_and_scenarios_with_networks():
    """The checkpoint holds a pending exposure, by which the node "loner" is infected."""
    expected = pd.read_csv(STORED / "checkpoint-6.csv", index_col=0)
    model = SIRModel.load(STORED / "version-6.checkpoint")
    pd.testing.assert_frame_equal(run(model, 20), expected)
    assert "loner" in set(model.transmissions.Node)
    assert Scenario.load(STORED / "scenario-6.toml").epidemic == model.epidemic
    generated = Scenario.load(STORED / "scenario-7.toml")
    assert (generated.epidemic.network.k, generated.epidemic.population) == (4, 50)


def test_the_stored_policies_and_their_sweep_of_version_4(tmp_path):
    folder = shutil.copytree(STORED / "sweep-version-4", tmp_path / "sweep")
    stored = load_sweep(folder)
    scenario = Scenario.load(STORED / "scenario-5.toml")
    for out in (folder, None):
        runs = compare_policies(scenario, out=out).runs.drop(columns=["run", "over"])
        pd.testing.assert_frame_equal(runs, pd.DataFrame(stored[runs.columns]), rtol=1e-7)


def test_a_stored_scenario_with_a_map_in_degrees():
    scenario = Scenario.load(STORED / "scenario-3.toml")
    rows = simulate(scenario.epidemic, steps=scenario.steps, rng=scenario.seed)
    assert rows.equals(pd.read_csv(STORED / "scenario-3.csv", index_col="Step"))


def test_a_stored_sweep_opens_and_resumes(tmp_path):
    folder = shutil.copytree(STORED / "sweep-version-1", tmp_path / "sweep")
    table, curves = load_sweep(folder), load_sweep(folder, curves=True)
    assert list(table.contacts) == [2, 2, 4, 4]
    assert list(curves.groupby(["case", "run"]).Infected.max()) == list(table.peak)
    shutil.rmtree(folder / "runs")
    stored = list(table.columns[: table.columns.get_loc("error") + 1])
    again = sweep(
        design={"contacts": [2, 4]}, susceptible=190, infected=10, steps=5, runs=2, out=folder
    )
    pd.testing.assert_frame_equal(again[stored], table[stored], rtol=1e-7)


if __name__ == "__main__":
    print(*sorted(set(signatures())), sep="\n")
