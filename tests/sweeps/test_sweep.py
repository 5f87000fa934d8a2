from dataclasses import dataclass

import mesa
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mesa_sir import (
    ComparisonModel,
    LatinHypercube,
    OneAtATime,
    Person,
    Sobol,
    Vaccinate,
    load_sweep,
    sensitivity,
    simulate,
    summarise,
    sweep,
    viz,
)
from mesa_sir.sweeps.designs import design_of
from tests.support import SMALL, refused

QUICK = SMALL | {"steps": 12, "runs": 3, "rng": 1}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_sweep_matches_batch_run_row_for_row(tmp_path):
    axes = {"contacts": [2, 4], "motion": ["collide", "mixed"]}
    table = sweep(design=axes, out=tmp_path, **QUICK)
    parameters = SMALL | axes | {"seed": table.seed.unique().tolist()}
    options = {"max_steps": 12, "data_collection_period": 1, "display_progress": False}
    theirs = pd.DataFrame(mesa.batch_run(ComparisonModel, parameters, **options))
    keys, columns = [*axes, "seed", "Step"], ["Susceptible", "Infected", "BaselineInfected"]
    theirs, ours = theirs.set_index(keys), load_sweep(tmp_path, curves=True).set_index(keys)
    assert len(ours) == len(theirs) == 4 * 3 * 13
    assert np.array_equal(ours[columns], theirs.loc[ours.index, columns])
    assert np.allclose(table.distance, theirs.loc[ours.index].xs(12, level="Step").Distance)


class Immune(Person):
    susceptibility = 0


def test_anything_can_be_an_axis():
    axes = {"method": ["lattice", "euler"], "interventions.0.fraction": [0, 1]}
    table = sweep(design=axes, interventions=Vaccinate(0.5), **QUICK)
    assert list(table.groupby("case").size()) == [3, 3, 1, 1]
    assert list(table.final_size == 20) == list(table["interventions.0.fraction"] == 1)
    table = sweep(design={"agent_class": [Person, Immune]}, **QUICK)
    assert list(table.final_size == 20) == [False] * 3 + [True] * 3


def test_one_at_a_time_and_listed_cases():
    table = sweep(design=OneAtATime({"contacts": [2, 3], "infected": [5]}), **QUICK)
    listed = sweep(design=[{"contacts": 2}, {"contacts": 3}, {"infected": 5}], **QUICK)
    assert table.peak.equals(listed.peak)
    last = table.iloc[-1]
    assert (last.contacts, last.infected) == (4, 5)
    assert (
        simulate(susceptible=380, infected=5, steps=12, rng=last.seed).Infected.max() == last.peak
    )


@pytest.mark.parametrize("kind", [LatinHypercube, Sobol])
def test_space_filling_designs_have_a_point_in_each_stratum(kind):
    table = sweep(design=kind({"contacts": (1, 5), "infected": (1, 8)}, 8), method="euler", steps=2)
    assert sorted((table.contacts - 1) // 0.5) == list(range(8))
    assert sorted(table.infected) == list(range(1, 9))


def test_sobol_indices_of_a_sum():
    """With no steps the peak is the number infected, whatever the contacts."""
    design = Sobol({"infected": (1, 1000), "contacts": (1, 5)}, 64, indices=True)
    table = sweep(design=design, method="euler", steps=0, against=None, rng=1)
    table["sum"] = table.peak / 1000 + table.contacts / 2  # variances 1 : 4
    assert list(sensitivity(table, "peak").total) == pytest.approx([1, 0], abs=0.05)
    assert list(sensitivity(table, "sum")["first"]) == pytest.approx([0.2, 0.8], abs=0.05)


def test_the_summary_is_students_interval():
    table = sweep(design={"contacts": [2, 4]}, **QUICK)
    row, peaks = summarise(table, "peak").iloc[1], table.peak[3:]
    assert (row.low, row.high) == pytest.approx(
        stats.t.interval(0.95, 2, peaks.mean(), peaks.sem())
    )


def test_a_failed_run_is_recorded_and_the_rest_go_on():
    with pytest.warns(match="1 run failed"):
        table = sweep(design={"infection_probability": [0.9, 0.1]}, method="euler", against=None)
    assert "time_step" in table.error[0]
    assert list(table.peak.notna()) == [False, True]


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"contacts": []}, ["contacts", "empty"]),
        ({"contcts": [1]}, ["'contacts'"]),
        ({"contacts": [2, 7]}, ["contacts=7"]),
        ({"infected": range(1000), "susceptible": range(1000)}, ["1,000,000", "limit"]),
        ({"seed": [1, 2]}, ["cannot be an axis"]),
        ({"kernel.width": [1]}, ["leads nowhere"]),
    ],
)
def test_a_bad_design_is_refused_before_anything_is_written(tmp_path, design, words):
    with refused(*words):
        sweep(design=design, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_another_sweeps_folder_is_left_untouched(tmp_path):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    sweep(design={"contacts": [2]}, out=tmp_path, **QUICK)
    before = contents()
    for change in ({"design": {"contacts": [3]}}, {"rng": 2}, {"motion": "random"}):
        with refused("different sweep"):
            sweep(**{"design": {"contacts": [2]}, "out": tmp_path} | QUICK | change)
    assert contents() == before


def test_a_full_disk_and_a_damaged_chunk_lose_nothing_else(tmp_path, monkeypatch):
    from mesa_sir.sweeps import store

    settings, write = QUICK | {"design": {"contacts": [2]}, "runs": 700}, store.pq.write_table

    def nearly_full(table, file, **options):
        write(table, file, **options)
        if table["run"][0].as_py() >= 400:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(store.pq, "write_table", nearly_full)
        sweep(out=tmp_path, workers=1, **settings)
    first, second = sorted((tmp_path / "runs").iterdir())
    kept = second.stat().st_mtime_ns
    first.write_bytes(first.read_bytes()[:-20])
    with refused("damaged"):
        load_sweep(tmp_path)
    assert sweep(out=tmp_path, **settings).equals(sweep(**settings))
    assert second.stat().st_mtime_ns == kept


FACTOR = 1


def test_a_changed_constant_makes_a_different_sweep(tmp_path, monkeypatch):
    class Scaled(Person):
        def step(self):
            self.susceptibility = FACTOR

    settings = QUICK | {"design": {"agent_class": [Scaled]}, "out": tmp_path}
    assert sweep(**settings).equals(sweep(**settings))
    monkeypatch.setitem(globals(), "FACTOR", 9)
    with refused("different sweep"):
        sweep(**settings)


def test_axes_as_a_file_writes_them(tmp_path):
    cases = [{"kernel": "none"}, {"kernel": {"width": 2}}, {"infectious_period": {"scale": 1}}]
    settings = QUICK | {"kernel": "gaussian", "infectious_period": stats.gamma(5, scale=2)}
    table = sweep(design_of({"cases": cases}), out=tmp_path, **settings)
    assert table.final_size.groupby(table.case).sum().nunique() == 3
    assert list(summarise(load_sweep(tmp_path, curves=True), "peak").runs) == [3, 3, 3]
    table = sweep(LatinHypercube({"infectious_period": (2, 5)}, 4), method="euler", steps=2)
    assert sorted(table.infectious_period) == [2, 3, 4, 5]
    with refused("size sets the contacts"):
        sweep({"contacts": [1, 4]}, size=60)


def test_namesakes_on_an_axis_are_told_apart():
    def with_susceptibility(value):
        return type("Made", (Person,), {"susceptibility": value})

    table = sweep(design={"agent_class": map(with_susceptibility, (0, 1))}, **QUICK)
    sizes = table.groupby("agent_class").final_size
    assert sizes.max()["Made"] == 20 < sizes.min()["Made #2"]


@dataclass(slots=True)
class Shield:
    level: float

    def __call__(self, people, rng):
        people.susceptibility = self.level


@pytest.mark.parametrize("make", [Shield, lambda level: Shield(level).__call__])
def test_what_a_behaviour_holds_makes_a_different_sweep(tmp_path, make):
    settings = QUICK | {"design": {"contacts": [2]}, "out": tmp_path}
    first = sweep(behaviours=make(0.5), **settings)
    assert sweep(behaviours=make(0.5), **settings).equals(first)
    with refused("different sweep"):
        sweep(behaviours=make(0.6), **settings)


def test_what_the_curves_would_ignore_is_not_taken_in_silence(tmp_path):
    with pytest.warns(match="model_reporters are stored only as curves"):
        sweep({"contacts": [2]}, model_reporters={"One": lambda model: 1}, **QUICK)
    with refused("curves='no'"):
        sweep({"contacts": [2]}, out=tmp_path, curves="no", **QUICK)


def test_means_name_the_axes_that_they_average_over():
    axes = {"contacts": [1, 2], "infected": [5, 10], "recovery_probability": [0.3, 0.5]}
    table = sweep(design=axes, method="ode", susceptible=100, steps="end", workers=1)
    said = "means average over the values of"
    assert f"{said} infected, recovery_probability" in str(summarise(table, "peak", "contacts"))
    assert said not in str(summarise(table, "peak"))
    assert said not in str(summarise(table, "peak", list(axes)))
    for rows, is_pooled in ((table, True), (table[table.recovery_probability == 0.3], False)):
        figure = viz.plot_heatmap(rows, "contacts", "infected", "peak")
        assert (f"{said} recovery_probability" in figure.texts[0].get_text()) == is_pooled


def test_a_given_r0_is_said_to_move_with_the_contacts_and_stays_with_the_size():
    given = {"susceptible": 190, "infected": 10, "steps": 3, "runs": 2, "workers": 1}

    def is_noted(design, **more):
        return "size is rounded" in str(summarise(sweep(design=design, **given, **more), "peak"))

    assert is_noted({"contacts": [2, 4]}, reproduction_number=1.2)
    assert is_noted({"contacts": [2, 4], "reproduction_number": [1.2, 2]})
    assert not is_noted({"contacts": [2, 4]})
    assert not is_noted({"contacts": [2, 4]}, reproduction_number=1.2, method="ode")
    assert not is_noted({"size": [7, 9]}, reproduction_number=1.2)
    for size in (7, 9):
        rows = simulate(susceptible=190, infected=10, size=size, reproduction_number=1.2, steps=0)
        assert rows.attrs["reproduction_number"] == pytest.approx(1.2)


def test_a_narrow_terminal_hides_no_mean(monkeypatch):
    monkeypatch.setenv("COLUMNS", "50")
    table = sweep(design={"infection_probability": [0.03, 0.1]}, method="ode", workers=1)
    with pd.option_context("display.max_columns", 0):
        summary = summarise(table, "final_size")
        assert str(int(summary["mean"][1])) in str(summary)
        assert "..." not in str(summary)


def test_an_axis_that_a_users_own_behaviour_lacks_names_the_remedy():
    with refused("behaviours.0.uptake", "no parameters", "give it an attribute or a keyword"):
        sweep(design={"behaviours.0.uptake": [0, 1]}, behaviours=[lambda people, rng: None])
