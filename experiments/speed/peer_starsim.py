"""SIR in Starsim, on random contacts that are drawn anew in each step."""

import math

import numpy as np
import starsim as ss

from mesa_sir import Epidemic

COLUMNS = "n_susceptible", "n_infected", "n_recovered"


def run_many(epidemic: Epidemic, steps: int, runs: int) -> np.ndarray:
    """The susceptible, infected and recovered, indexed [run, step, state]."""
    # Rounded up to whole steps, this ends with the recovery probability in each.
    illness = ss.days(-1 / math.log1p(-epidemic.recovery_probability))
    disease = ss.SIR(
        beta=ss.probperday(epidemic.infection_probability),
        init_prev=ss.choose_n(epidemic.infected),
        dur_inf=ss.expon(scale=illness),
        p_death=0,
    )
    sim = ss.Sim(
        n_agents=epidemic.population,
        diseases=disease,
        networks=ss.RandomNet(n_contacts=epidemic.contacts),
        start=ss.days(0),
        stop=ss.days(steps - 1),  # it takes a step at both ends
        dt=ss.days(1),
        verbose=0,
    )
    finished = ss.multi_run(sim, n_runs=runs, shrink=True, copy_sim=True)
    counts = [[each.results.sir[column].values for column in COLUMNS] for each in finished]
    return np.transpose(counts, (0, 2, 1))
