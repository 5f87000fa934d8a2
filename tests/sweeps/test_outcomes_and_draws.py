"""Users' outcomes, distributions and seeds in a sweep, and its figures."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from mesa_sir import (
    Disease,
    Epidemic,
    Groups,
    Infection,
    LatinHypercube,
    OneAtATime,
    ReduceTransmission,
    SelfIsolation,
    Sobol,
    Transition,
    Vaccinate,
    ensemble,
    load_sweep,
    simulate,
    summarise,
    sweep,
    viz,
)
from mesa_sir.cli.main import main
from mesa_sir.methods import METHODS
from tests.formulas.examples import TOWN
from tests.support import SMALL, refused, warns_of_nothing

QUICK = SMALL | {"steps": 12, "runs": 3, "rng": 1}


def test_outcomes_are_what_pandas_gives():
    town = TOWN.replace(groups=Groups({"young": 0.6, "old": 0.4}))
    plain = {
        "final(Dead_old) / N": lambda rows: rows.Dead_old.iloc[-1] / 400,
        "peak(Hospital + Infected)": lambda rows: (rows.Hospital + rows.Infected).max(),
        "peak_step(Hospital)": lambda rows: rows.Hospital.idxmax(),
        "total(Hospital > beds)": lambda rows: (rows.Hospital > 5).sum(),
        "total(t * Lockdown)": lambda rows: rows.Lockdown @ rows.index,
        "total(new(Lockdown))": lambda rows: len(rows.attrs["interventions"]),
        "peak(new(Dead, 7))": lambda rows: rows.Dead.diff().fillna(0).rolling(7, 1).sum().max(),
        "peak(new(NewInfections_old, 3))": lambda rows: (
            rows.NewInfections_old.rolling(3).sum().max()
        ),
        "total(Contagious > peak / 2)": lambda rows: (
            rows.Infected > rows.Infected.max() / 2
        ).sum(),
        "max(final(Dead), 9) + attack_rate": lambda rows: (
            max(rows.Dead.iloc[-1], 9) + rows.attrs["attack_rate"]
        ),
        "final(1)": lambda rows: 1,
    }
    table = sweep(town, {"steps": [40, "end"]}, outcomes=list(plain), against=None, runs=3, rng=1)
    for _, row in table.iterrows():
        rows = simulate(town, steps=40 if row.steps == "40" else "end", rng=row.seed)
        assert row[list(plain)].tolist() == pytest.approx([of(rows) for of in plain.values()])


@pytest.mark.parametrize("method", METHODS)
def test_only_the_humans_are_counted_and_counting_changes_no_run(method):
    dengue = Disease(
        Infection("Human", "Sick human", by="Biting"),
        Infection("Mosquito", "Biting", by="Sick human"),
        Transition("Sick human", "Recovered", 0.1),
        Transition("Biting", "Mosquito", 0.1),
    )
    town = Epidemic(disease=dengue, susceptible=200, infected=20, initial={"Mosquito": 180})
    size = {"method": method, "steps": 15, "runs": 2, "rng": 1}
    table = sweep(town, [{}], outcomes={"cases": 'total(new("Sick human"))'}, against=None, **size)
    plain = ensemble(town, **size)
    np.testing.assert_allclose(table.cases, 200 - plain["Human"][:, -1], rtol=1e-5)
    np.testing.assert_allclose(table.final_size, plain.outcomes().final_size, rtol=1e-5)
    assert (table.final_size > table.cases + 20).all()


@warns_of_nothing
def test_columns_of_only_some_cases_read_0_in_the_rest():
    cases = [{}, {"disease": "seird"}, {"behaviours": SelfIsolation(delay=1)}]
    reporters = {"Double": lambda model: 2 * model.infected}
    outcomes = ["peak(Exposed)", "peak(Isolated)", "peak(Double)", "total(new(Exposed))"]
    table = (
        sweep(cases, outcomes=outcomes, model_reporters=reporters, **QUICK)
        .groupby("case")
        .min(True)
    )
    assert (table[outcomes] > 0).to_numpy().tolist() == [[0, 0, 1, 0], [1, 0, 1, 1], [0, 1, 1, 0]]
    assert table["peak(Double)"].equals(2 * table.peak)


def test_an_outcome_is_marked_so_far_and_one_without_a_value_fails_its_run():
    table = sweep({"steps": [3, 400]}, outcomes={"sum": "total(Infected)"}, runs=2, rng=1, **SMALL)
    assert list(summarise(table, "sum").unfinished) == [2, 0]
    assert "the sum is only that so far" in str(table)
    with pytest.warns(match="3 runs failed.*not a finite number"):
        table = sweep({"infected": [0, 5]}, outcomes="peak / final_size", **QUICK)
    assert list(table.error.notna()) == [True] * 3 + [False] * 3


def test_bad_outcomes_are_refused(tmp_path):
    for outcomes, words in (
        ({"contacts": "peak"}, "another column"),
        ({"Infected": "peak"}, "another column"),
        ("final(Dead)", "'Dead' is unknown"),
        ("final(Infected) + t", "each row"),
        ("peak(Infected, 2)", "one formula"),
        ("final(__import__('os'))", "unknown"),
    ):
        with refused(words):
            sweep({"contacts": [2]}, outcomes=outcomes, out=tmp_path / "out", **QUICK)
    assert not (tmp_path / "out").exists()
    with refused("peak(…)", "only in an outcome"):
        Epidemic(transmission_rate="1 / peak(Infected)")


@pytest.mark.parametrize("kind", [LatinHypercube, Sobol])
def test_a_design_has_a_point_in_each_equally_likely_stratum(kind):
    ranges = {
        "contacts": stats.gamma(9, scale=0.3),
        "infection_probability": stats.Uniform(a=0, b=0.1),
    }
    table = sweep(kind(ranges, 8), method="euler", steps=2)
    for name, distribution in ranges.items():
        assert sorted(8 * distribution.cdf(table[name].to_numpy()) // 1) == list(range(8))
    with refused("contacts=norm(3, 1) can draw -2.998"):
        sweep(kind({"contacts": stats.norm(3, 1)}, 2))
    with refused("contacts=norm(3, 1)", "LatinHypercube"):
        sweep({"contacts": stats.norm(3, 1)})


def test_unpaired_draws_die_out_as_often_as_a_branching_process():
    size = {"susceptible": 999, "infected": 1, "runs": 1, "steps": 80, "rng": 1, "against": None}
    ranges = LatinHypercube({"reproduction_number": (1.9, 2.1)}, 150)
    paired = sweep(ranges, method="gillespie", **size)
    assert paired.seed.nunique() == 1 and "paired=False" in paired.note[0]
    table = sweep(ranges, method="gillespie", paired=False, **size)
    assert table.seed.nunique() == 150 and table.note.isna().all()
    assert (table.final_size < 30).mean() == pytest.approx(0.5, abs=0.12)
    drawn = LatinHypercube({"reproduction_number": stats.uniform(1.9, 0.2)}, 4)
    assert sweep(drawn, **size).seed.nunique() == 4
    assert sweep(drawn, paired=True, **size).seed.nunique() == 1


def test_an_unpaired_run_is_replayed_by_its_seed_and_its_folder_is_its_own(tmp_path):
    settings = QUICK | {"design": {"contacts": [2, 4]}, "out": tmp_path}
    table = sweep(paired=False, **settings)
    assert table.seed.nunique() == 6 and list(table.run) == [0, 1, 2] * 2
    assert simulate(steps=12, rng=table.seed[4], **SMALL).Infected.max() == table.peak[4]
    for other in ({}, {"paired": False, "outcomes": "peak"}):
        with refused("different sweep"):
            sweep(**settings | other)


def test_a_file_has_outcomes_distributions_and_unpaired_seeds(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(
        'susceptible = 99\nruns = 2\n[outcomes]\n"Ill days" = "total(Infected)"\n[sweep]\n'
        'design = "sobol"\nsamples = 2\npaired = true\n'
        'infectious_period = { distribution = "gamma", a = 30, scale = 0.2 }'
    )
    assert main(["sweep", "s.toml", "--out", "out"]) == 0
    assert "Ill days" in capsys.readouterr().out
    table = load_sweep("out", curves=True)
    runs = table.groupby(["case", "run"])
    assert runs.Infected.sum().equals(runs["Ill days"].first())
    assert table.seed.nunique() == 2 and table.infectious_period.dtype.kind == "i"


def test_figures_have_names_for_labels():
    def shown(measures):
        table = sweep({"interventions": measures}, **QUICK)
        labels = viz.plot_bars(table, "peak").axes[0].get_xticklabels()
        return [" ".join(label.get_text().split()) for label in labels]

    lockdown = ReduceTransmission(0.3, when="min(Infected, 9) > 5", duration=5)
    doses = [
        Vaccinate(share, at_step=2, region={"kind": "disc", "radius": 3}) for share in (0.2, 0.5)
    ]
    assert shown([[], [lockdown], *doses]) == [
        *("none", "Reduce transmission", "Vaccinate fraction=0.2", "Vaccinate fraction=0.5")
    ]
    named = [lockdown.replace(name="Shut", factor=factor) for factor in (0.1, 0.2)]
    assert shown([[], named[:1], [named[0], doses[0]]]) == ["none", "Shut", "Shut, Vaccinate"]
    assert shown(named) == ["Reduce transmission factor=0.1", "Reduce transmission factor=0.2"]


def test_a_numeric_axis_gets_lines():
    axes = {"contacts": [4, 1, 2], "method": ["lattice", "ode"], "motion": ["collide", "mixed"]}
    table = sweep(axes, outcomes={"ill": "total(Infected)"}, **QUICK)
    lines = table.plot().lines
    means = table.groupby(["method", "motion", "contacts"]).ill.mean()
    assert [list(line.get_xdata()) for line in lines] == [[1, 2, 4]] * 4
    np.testing.assert_allclose(np.ravel([line.get_ydata() for line in lines]), means)
    assert [line.get_linestyle() for line in lines] == ["-", "-", "--", "--"]
    assert len({line.get_color() for line in lines}) == 2
    table = sweep(OneAtATime({"contacts": [2, 3], "infected": [5, 9, 7]}), **QUICK)
    panels = summarise(table, "peak").plot().figure.axes
    assert [list(ax.lines[0].get_xdata()) for ax in panels] == [[2, 3], [5, 7, 9]]
