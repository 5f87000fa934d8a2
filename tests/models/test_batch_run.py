import mesa
import pandas as pd
import pytest

from mesa_sir import ComparisonModel, Epidemic, SIRModel, Vaccinate, simulate
from mesa_sir.methods import METHODS
from mesa_sir.run import model_of
from tests.support import SMALL, python

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def batch(kind, parameters, **options):
    options |= {"max_steps": 8, "data_collection_period": 1, "display_progress": False}
    return pd.DataFrame(mesa.batch_run(kind, parameters, **options))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_the_rows_of_simulate(method):
    epidemic = Epidemic(**SMALL, interventions=Vaccinate(0.2, at_step=3))
    rows = batch(model_of(method), {"epidemic": epidemic, "contacts": [2, 3], "seed": 1})
    rows, expected = rows[rows.contacts == 2], simulate(epidemic, method, 8, 1, contacts=2)
    assert len(rows) >= 8
    assert list(rows.Infected) == list(expected.Infected[rows.Step])


@pytest.mark.parametrize("kind", [SIRModel, ComparisonModel])
def test_five_seeds_give_five_repeatable_runs(kind):
    first, again = (batch(kind, {"seed": range(5)}) for _ in range(2))
    assert first.equals(again)
    assert list(first.Seed) == list(first.seed)
    assert first.groupby("seed").Infected.apply(tuple).nunique() == 5


def test_unseeded_runs_differ_and_can_be_replayed():
    rows = batch(SIRModel, {"contacts": [3, 3, 3]})
    assert rows.Seed.nunique() == 3
    last = rows.iloc[-1]
    assert simulate(steps=8, contacts=3, rng=int(last.Seed)).Infected[last.Step] == last.Infected


def test_agent_reporters():
    rows = batch(SIRModel, {**SMALL, "seed": 1, "agent_reporters": [{"state": "state"}]})
    rows = rows[rows.Step == 5]
    assert len(rows) == 400
    assert (rows.state == 2).sum() == rows.Infected.iloc[0]


SCRIPT = """
import mesa, pandas as pd
from mesa_sir import ComparisonModel, ODEModel, Person, SIRModel, State

class Shy(Person):
    def step(self):
        self.isolated = self.state is State.INFECTED and self.random.random() < 0.5

def rows(kind, processes, **more):
    parameters = {"susceptible": 380, "infected": 20, "seed": range(4), **more}
    found = mesa.batch_run(kind, parameters, number_processes=processes, max_steps=10)
    return pd.DataFrame(found).sort_values("RunId", ignore_index=True)

if __name__ == "__main__":
    for kind, more in ((ODEModel, {}), (ComparisonModel, {"agent_class": [Person, Shy]})):
        alone = rows(kind, 1, **more)
        pd.testing.assert_frame_equal(alone, rows(kind, 2, **more))
    print(*alone.groupby(alone.agent_class.map(lambda kind: kind.__name__)).Susceptible.mean())
"""


@pytest.mark.slow
def test_a_scripts_own_class_on_two_processes(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    plain, shy = map(float, python(script).stdout.split())
    assert shy > plain + 50
