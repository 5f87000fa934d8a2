"""SIR in epiworld, where everybody can meet everybody."""

import numpy as np
from epiworldpy import Model
from epiworldpy.epimodels import ModelSIRCONN

from mesa_sir import Epidemic


def run_many(epidemic: Epidemic, steps: int, runs: int) -> np.ndarray:
    """The susceptible, infected and recovered, indexed [run, step, state]."""
    model = ModelSIRCONN(
        name="SIR",
        n=epidemic.population,
        prevalence=epidemic.infected / epidemic.population,
        contact_rate=epidemic.contacts,
        transmission_rate=epidemic.infection_probability,
        recovery_rate=epidemic.recovery_probability,
    )
    counts = []

    def keep(_run: int, finished: Model) -> None:
        counts.append(finished.get_db().get_hist_total()["counts"])

    # The wheel is built without OpenMP, so `nthreads` would change nothing.
    model.run_multiple(steps, runs, 1, keep, verbose=False)
    return np.reshape(counts, (runs, steps + 1, 3))
