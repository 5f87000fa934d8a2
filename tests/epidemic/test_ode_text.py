"""The printed equations are read back from their text, and evaluated."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from mesa_sir import Epidemic, simulate
from mesa_sir.epidemic.description import Description, ode_text
from mesa_sir.epidemic.groups import Groups
from mesa_sir.epidemic.table import table_of
from tests.gallery import BY_GROUP, MEASLES, ODD_NAMES, SIX_STATES, TWO_STRAINS


def evaluate(formulas, people, last=None):
    """The derivatives. With groups, each array is indexed [g, h]."""
    names = {"Σh": lambda terms: terms.sum(axis=1, keepdims=True)}
    for prefix, values in (("", people | formulas.by_group), ("last_", last or {})):
        for name, value in values.items():
            names[prefix + name] = value
            names[f"{prefix}{name}_g"] = np.reshape(value, (-1, 1))
            names[f"{prefix}{name}_h"] = np.reshape(value, (1, -1))
    names |= {f"{name}_gh": np.array(value) for name, value in formulas.by_pair.items()}
    text = str(formulas).split("\n\n")[0].replace("×", "*").replace("−", "-")
    text = re.sub(r"\[(\w),?(\w?)\]", r"_\1\2", text)
    text = re.sub(r"last\((\w+)\)", r"last_\1", text).replace("/dt", "")
    exec("\n".join(reversed(text.splitlines())), names)
    return {name: np.squeeze(names[f"d{name}{'_g' * bool(formulas.groups)}"]) for name in people}


def solved(epidemic, steps):
    formulas, names = Description(epidemic).ode, [state.column for state in epidemic.states]

    def slopes(time, people):
        return list(evaluate(formulas, dict(zip(names, people, strict=True))).values())

    start = [epidemic.start.get(state, 0) for state in epidemic.states]
    end = solve_ivp(slopes, (0, steps), start, rtol=1e-8, atol=1e-8).y[:, -1]
    return dict(zip(names, end, strict=True))


def test_they_give_the_reference_values():
    start = {"susceptible": 9900, "infected": 100}
    end = solved(Epidemic(disease=SIX_STATES, infection_probability=0.12, **start), 200)
    assert (end["Susceptible"], end["Dead"]) == pytest.approx((1053.966, 113.446), rel=1e-5)


@pytest.mark.parametrize("identification", ["linear", "log", "density"])
def test_they_are_what_the_ode_solves(identification):
    epidemic = Epidemic(disease=TWO_STRAINS, initial={"I2": 30}, identification=identification)
    end = solved(epidemic, 30)
    assert end == pytest.approx(dict(simulate(epidemic, "ode", 30).iloc[-1][list(end)]), rel=1e-4)


def test_births_and_a_period():
    s, e, i, r, ending = 500, 40, 30, 200, 3
    formulas = ode_text(table_of(MEASLES), 0.002)
    people = {"Susceptible": s, "Exposed": e, "Infected": i, "Recovered": r}
    assert list(evaluate(formulas, people, {"Exposed": ending}).values()) == pytest.approx(
        [
            1e-4 * (s + e + i + r) - 0.002 * s * i - 1e-4 * s,
            0.002 * s * i - 64 / 8 * ending - 1e-4 * e,
            64 / 8 * ending - 0.2 * i - 1e-4 * i,
            0.2 * i - 1e-4 * r,
        ]
    )
    assert "Exposed is an Erlang chain of 64 parts, each left at the rate 8." in str(formulas)


@pytest.mark.parametrize("mixing", [[[1, 1], [1, 1]], [[2, 0.3], [0.5, 1.5]]])
def test_values_by_group(mixing):
    table = table_of(BY_GROUP, Groups({"young": 0.7, "old": 0.3}))
    (route,) = table.routes
    weights = route.weights * np.array(mixing)[:, :, None]
    formulas = ode_text(replace(table, routes=(route._replace(weights=weights),)), 0.002)
    s, e, i, a, r, d, ending = np.random.default_rng(1).uniform(1, 100, (7, 2))
    people = dict(zip(BY_GROUP.states, [s, e, i, a, r, d], strict=True))

    infections = 0.002 * s * [0.6, 1] * (mixing @ (i + a * [0.5, 0.3]))
    onsets = ending * [64 / 3, 4 / table.timers[0].durations[1].moments()[0]]
    deaths = i * [0.0001, 0.01]
    expected = [
        -infections,
        infections - onsets,
        onsets * [0.3, 0.8] - 0.14 * i - deaths,
        onsets * [0.7, 0.2] - 0.14 * a,
        0.14 * (i + a),
        deaths,
    ]
    found = evaluate(formulas, people, {"Exposed": ending})
    np.testing.assert_allclose(list(found.values()), expected, rtol=1e-9)


def test_a_name_that_is_no_plain_word_is_in_quotes():
    formulas = ode_text(table_of(ODD_NAMES), 1)
    assert formulas.derivatives['d"$x_$ <b>"/dt'] == '− λ × "$x_$ <b>"'
    assert formulas.definitions["λ"] == 'γ × "λ"'
