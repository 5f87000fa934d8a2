"""What several test modules share."""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from mesa_sir import InputError, reference

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "mesa_sir"]
SMALL = {"susceptible": 380, "infected": 20}

# Not every kind: a ResourceWarning comes whenever garbage is collected, from any earlier test.
warns_of_nothing = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def as_plain(model):
    """A model's lattice, as `mesa_sir.reference` holds one."""
    return {
        reference.Slot(*each.pos, each.heading): reference.Occupant(
            each.unique_id, each.state.column
        )
        for each in model.agents
        if each.pos
    }


def run(model, steps):
    for _ in range(steps):
        model.step()
    return model.datacollector.get_model_vars_dataframe()


@contextmanager
def refused(*words):
    """The block must raise one line that holds all these words."""
    with pytest.raises(InputError) as caught:
        yield
    message = str(caught.value)
    assert "\n" not in message
    assert all(word in message for word in words), message


def assert_mean(values, expected, its_error=0.0):
    """The mean lies within four standard errors of a value, which may have an error of its own."""
    values = np.asarray(values, float)
    error = np.hypot(values.std(ddof=1) / np.sqrt(len(values)), its_error)
    assert abs(values.mean() - expected) <= 4 * error, f"{values.mean()} ± {error}, not {expected}"


def assert_same_mean(first, second):
    assert_mean(first, np.mean(second), np.std(second, ddof=1) / np.sqrt(len(second)))


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def small_print(figure):
    """The lines at the foot of a figure."""
    return figure.texts[-1].get_text().splitlines()
