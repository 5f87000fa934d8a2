"""What a newcomer sees: the population, the nearest names, and how to repeat a run."""

import re

import pytest

from mesa_sir import (
    Disease,
    GillespieModel,
    Infection,
    InputError,
    Person,
    SIRModel,
    Transition,
    Vaccinate,
    compare,
    distance_matrix,
    ensemble,
    explain,
    infections_averted,
    maps,
    simulate,
    viz,
)
from mesa_sir.cli.main import main
from mesa_sir.support.display import summary_of
from tests.support import SMALL, refused, run, small_print, warns_of_nothing

FEW = {"infected": 50, "steps": 3, "rng": 1}
PAPERS = "stochastic-ca", "euler", "power", "integral", "pde", "density-ca"


@pytest.mark.parametrize(
    "result",
    [
        lambda: simulate(**FEW),
        lambda: ensemble(**FEW, runs=2),
        lambda: compare(**FEW, runs=2),
        lambda: explain(**FEW, runs=2, remedies=False),
        lambda: maps(**FEW),
        lambda: distance_matrix(**FEW, runs=2),
        lambda: infections_averted(**FEW, runs=2, interventions=Vaccinate(0.1)),
        lambda: SIRModel(infected=50),
    ],
)
def test_a_result_shows_its_population(result):
    assert "9,550 people" in summary_of(result()).title


@pytest.mark.parametrize("command", ["run", "compare", "explain --no-remedies"])
def test_a_command_shows_the_population(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(f"{command} --infected 50 --steps 3 --runs 2".split()) == 0
    assert "9,550 people" in capsys.readouterr().out.splitlines()[0]


@pytest.mark.parametrize("keyword", ["zzz", "mortality", "infection_rate", "probability"])
def test_a_mistyped_keyword_gets_a_few_names(keyword):
    with pytest.raises(InputError) as caught:
        simulate(**{keyword: 1})
    assert 1 <= len(re.findall(r"'\w+'", str(caught.value).partition(";")[2])) <= 3


def test_a_misspelt_column_names_the_nearest_and_is_still_a_key_error():
    runs = ensemble(**FEW, runs=2)
    with pytest.raises(KeyError, match=r"^unknown column 'infectd'; did you mean 'Infected'\?$"):
        runs["infectd"]
    with refused("choose from Susceptible, Infected, Recovered"):
        runs["Dead"]


def test_the_help_keeps_the_papers_methods_apart(capsys):
    main(["run", "--help"])
    before, _, after = capsys.readouterr().out.partition("Methods from the papers")
    for word in (*PAPERS, "--order", "--one-per-cell", "--rounding"):
        assert word in after and word not in before
    assert "gillespie" in before


def test_a_value_after_a_switch_is_refused_in_words(capsys):
    assert main(["run", "town.toml", "--movie-curves", "3"]) == 2
    assert "'3' belongs to no flag" in capsys.readouterr().err


@pytest.mark.parametrize("kind", [SIRModel, GillespieModel])
def test_a_branched_run_is_repeated_from_its_caption(kind, tmp_path):
    model = kind(**SMALL, rng=1)
    for seed in (7, 8):
        run(model, 3)
        model.reset_rng(seed)
        model.save(tmp_path / "branch")
        model = kind.load(tmp_path / "branch")
    rows = run(model, 5)

    caption = summary_of(model).parameters
    again = kind(**SMALL, rng=int(caption["seed"]))
    for seed, step in re.findall(r"reset_rng\((\d+)\) at step (\d+)", caption["then"]):
        run(again, int(step) - again.steps)
        again.reset_rng(int(seed))
    assert run(again, 5).equals(rows)


def test_an_unbranched_run_has_only_its_seed():
    caption = summary_of(SIRModel(**SMALL, rng=1)).parameters
    assert caption["seed"] == "1" and "then" not in caption


def test_a_branch_is_printed_and_survives_a_crowded_footer():
    rounds = [Vaccinate(0.01, at_step=step) for step in range(9)]
    model = SIRModel(**SMALL, interventions=rounds, travel=0.01, substeps=2, rng=1)
    run(model, 3)
    model.reset_rng(123456789012)
    run(model, 1)
    for text in (str(model), " ".join(small_print(viz.plot_curves(model)))):
        assert "seed=1, then=[reset_rng(123456789012) at step 3]" in " ".join(text.split())


SICK = Disease(Infection("Well", "Sick", by="Sick"), Transition("Sick", "Recovered", 0.2))


def test_a_lone_contagious_state_is_drawn_once():
    for result in (simulate(disease=SICK, **FEW), ensemble(disease=SICK, **FEW, runs=2)):
        lines = viz.plot_curves(result).axes[0].lines
        assert [line.get_label() for line in lines] == ["Well", "Sick", "Recovered"]


class Wary(Person):
    def step(self):
        self.isolated = any(other.state == "Infected" for other in self.cellmates)


class FastWary(Wary, compiled=True):
    pass


class Versatile(Person):
    def step(self):
        self.isolated = self.state in ("Infected", "sick")


@pytest.mark.parametrize("kind", [Wary, FastWary])
def test_an_agent_for_another_disease_gets_a_warning(kind):
    with pytest.warns(UserWarning, match="'Infected', which nobody can have; .* Well, Sick, Rec"):
        SIRModel(**SMALL, disease=SICK, agent_class=kind)


@warns_of_nothing
def test_an_agent_that_finds_its_state_gets_none():
    assert run(SIRModel(**SMALL, agent_class=Wary), 1).Infected[0] == 20
    assert run(SIRModel(**SMALL, disease=SICK, agent_class=Versatile), 1).Sick[0] == 20
