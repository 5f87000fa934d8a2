"""What a formula may hold, and that compiled code gives it the value that Python does."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from mesa_sir import (
    Disease,
    Epidemic,
    Groups,
    Infection,
    ReduceTransmission,
    Transition,
    Vaccinate,
    simulate,
)
from mesa_sir.epidemic import readings
from mesa_sir.epidemic.readings import Needs, Readings
from mesa_sir.epidemic.terms import Term, evaluate
from tests.formulas.examples import BEDS, sir
from tests.support import refused

NAMES = "Susceptible", "Infected", "Recovered", "t", "N", "pi", "k"
FUNCTIONS = {name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos")}


def larger(parts):
    pair = parts, parts
    signs = "+", "-", "*", "/", "**", "<", "<=", ">", ">=", "==", "!=", "and", "or"
    forms = [f"({{}} {sign} {{}})" for sign in signs]
    return st.one_of(
        st.builds(str.format, st.sampled_from([*forms, "min({}, {})", "max({}, {})"]), *pair),
        st.builds("{}({})".format, st.sampled_from([*FUNCTIONS, "abs", "-", "+"]), parts),
        st.builds("(not {})".format, parts),
        st.builds("({} if {} else {})".format, parts, *pair),
        st.builds("({} < {} <= {})".format, parts, *pair),
        st.builds("({} or {} and {})".format, parts, *pair),
    )


FORMULAS = st.recursive(
    st.sampled_from([*NAMES, "0.0", "1.0", "2.5", "1e-3"]), larger, max_leaves=9
)
PEOPLE = st.sampled_from([0.0, 1.0, 2.5, 40.0])


@settings(max_examples=1500)
@given(FORMULAS, st.tuples(PEOPLE, PEOPLE, PEOPLE), st.integers(0, 9))
@pytest.mark.slow
def test_compiled_code_and_numpy_give_the_value_that_python_does(text, people, row):
    values = dict(zip(NAMES, (*people, float(row), 10_000.0, math.pi, 0.3), strict=True))
    try:
        expected = float(eval(text, FUNCTIONS | values))
    except (ArithmeticError, ValueError, TypeError):
        assume(False)
    assume(math.isfinite(expected))
    epidemic = Epidemic(parameters={"k": 0.3})
    value = epidemic.scope.term(text)
    if isinstance(term := value, Term):
        by_numpy = evaluate(term, {}, lambda each: np.float64(values.get(each.about, row)))
        assume("**" not in text or not math.isnan(by_numpy))  # Python went by complex numbers
        assert by_numpy == pytest.approx(expected, rel=1e-9, abs=1e-12)
        formulas = Readings(Needs(epidemic.table, (), (term,)))
        formulas.read_row(row, np.array([0, *people, 0, 0]))
        value = formulas[term]
    assume("**" not in text or not math.isnan(value))
    assert value == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_no_formula_is_compiled():
    simulate(disease=sir("exp(-t)"), steps=2, rng=1)
    compiled = len(readings.run.dispatcher.signatures)
    simulate(disease=sir("min(sqrt(Recovered), 1) if t < 2 else 0.5"), steps=2, rng=1)
    assert len(readings.run.dispatcher.signatures) == compiled


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Infcted / N", ["'Infcted' is unknown", "did you mean Infected?"]),
        ("infected / N", ["did you mean Infected?"]),
        ("I / N", ["did you mean Infected?"]),
        ("Infected / n", ["did you mean N?"]),
        ("1 if t < 2031-10-15 else 0", ["2031-10-15 would be read as arithmetic", "at_step="]),
        ("zeta", ["'zeta' is unknown", "parameters="]),
        ("ln(t)", ["'ln' is unknown", "'log'"]),
        ("t ^ 2", ["'t ^ 2' is not allowed", "**"]),
        ("t % 7", ["'t % 7' is not allowed"]),
        ("0,5", ["decimal point"]),
        ("5%", ["0.05"]),
        ("t = 3", ["=="]),
        ("2 t", ["syntax"]),
        ("1 if t", ["else"]),
        ("np.exp(t)", ["just exp"]),
        ("min(t)", ["two numbers or more"]),
        ("exp(t, 2)", ["one number"]),
        ("new(Infected, 0)", ["whole number from 1"]),
        ("new(Infected, t)", ["whole number from 1"]),
        ("new(Infcted)", ["did you mean 'Infected'"]),
        ("new(2 * Infected)", ["new(Dead, 7)"]),
        ("count('Dead')", ["unknown column 'Dead'"]),
        ("0.5 # * t", ["comment"]),
        ("1e999 * t", ["too large"]),
        ("t" + " + t" * 300, ["1,201 characters", "limit"]),
        ("-" * 900 + "t", ["deeper"]),
        ("(" * 400 + "t" + ")" * 400, ["deeper"]),
        ("t" + "+t" * 200, ["deeper"]),
        ("max(" + "t," * 300 + ")", ["deeper"]),
        ("1 - 2", ["is -1", "0 or more"]),
        ("9 ** 9 ** 9", ["is inf"]),
        ("Recovered / Recovered", ["not a number at the start"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_wrong_formula_gets_one_line_before_any_work(text, words):
    with refused(*words):
        Epidemic(disease=sir(text))


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "open('file')",
        "t.__class__",
        "[t for t in (1, 2)]",
        "(lambda: 1)()",
        "(x := 1)",
        "f'{t}'",
        "'a' * 9",
        "t[0]",
        "min(*t)",
        "min(t, 1, key=abs)",
        "1j",
        "None",
        "t is t",
        "t\0",
    ],
)
def test_a_formula_can_do_nothing_but_arithmetic(text):
    with refused("formula"):
        Epidemic(disease=sir(text))


def test_names_with_spaces_groups_and_greek_letters():
    disease = Disease(
        Infection("Susceptible", "Old strain", by="Old strain"),
        Transition("Old strain", "Recovered", "µ + 0 * count('old strain_65+') * Recovered_young"),
    )
    ages = Groups({"young": 0.8, "65+": 0.2})
    rows = simulate(disease=disease, groups=ages, parameters={"µ": 1}, steps=1, rng=1)
    assert rows.Recovered[1] == 500
    with refused("did you mean count('Old strain')"):
        Epidemic(disease=disease, groups=ages, parameters={"µ": 1}, transmission_rate="Oldstrain")


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"parameters": {"N": 3}}, ["'N' has its own meaning"]),
        ({"parameters": {"my beds": 3}}, ["'my beds'", "letters"]),
        ({"parameters": {"beds": "many"}}, ["beds='many'", "number"]),
        ({"parameters": {"Infected": 3}}, ["'Infected' has the name of a column"]),
        ({"interventions": Vaccinate(0.1, name="recovered")}, ["another column"]),
        ({"interventions": [Vaccinate(0.1, name="A")] * 2}, ["name='A'"]),
        ({"interventions": ReduceTransmission("t / 9", ramp_steps=3)}, ["ramp_steps=3"]),
        ({"interventions": Vaccinate("1 + 1")}, ["fraction of vaccinate", "is 2"]),
        ({"interventions": Vaccinate(0.1, when="Hospital > 3")}, ["'Hospital' is unknown"]),
        ({"parameters": {"b": 1, "B": 2}}, ["'b' and 'B'", "letter case"]),
        ({"transmission_rate": lambda t: 1}, ["is code", "formula as text"]),
        ({"initial": {"Infected": {"old": 5}}}, ["Infected_old"]),
        ({"reproduction_number": "2 * t"}, ["must be a number"]),
    ],
)
def test_wrong_names_and_places_are_refused(keywords, words):
    with refused(*words):
        Epidemic(**keywords)


@pytest.mark.parametrize("when", [30, "30", True, ""])
def test_a_number_is_no_condition(when):
    with refused("when=", "condition"):
        Vaccinate(0.1, when=when)


def test_a_formula_of_parameters_alone_is_a_number():
    named = {"infection_probability": "a / 2", "recovery_probability": "1 / days"}
    epidemic = Epidemic(**named, parameters={"a": 0.25, "days": 8})
    assert epidemic.table.live is None
    plain = Epidemic(infection_probability=0.125, recovery_probability=0.125)
    assert simulate(epidemic, rng=1).equals(simulate(plain, rng=1))
    assert epidemic.replace(parameters={"a": 0.5}).infection_probability == 0.25


def test_a_formula_that_is_0_at_first_gives_r0_0_and_still_leads_somewhere():
    rows = simulate(disease=sir("t > 2"), method="ode", steps=5)
    assert rows.attrs["reproduction_number"] == 0 == rows.NewInfections[3] < rows.NewInfections[4]
    with refused("reproduction_number=2", "no case infects anybody"):
        Epidemic(disease=sir("t > 2"), reproduction_number=2)


def test_a_parameter_that_nothing_reads_gets_a_note():
    notes = simulate(BEDS, "ode", 1, parameters={"bed": 3}).attrs["notes"]
    assert "no formula reads the parameter bed" in notes


def test_parameters_are_a_dict_and_still_the_caption_of_earlier_releases():
    assert BEDS.parameters == {"beds": 60}
    assert BEDS.parameters(seed=1)["seed"] == "1"

    class Own(Epidemic):
        pass

    assert Own().parameters == {}
