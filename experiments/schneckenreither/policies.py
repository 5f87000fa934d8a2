"""Sections 3.4 and 4.3: vaccination and weak quarantine."""

import numpy as np

from experiments.study import SEED, Claim, Hindsight, Section, curve, listed, overlay, peak
from mesa_sir import Disc, Epidemic, Local, Vaccinate, ensemble

DOSES = Hindsight("The barrier's doses were chosen after a first run had been seen.")


def vaccination(quick: bool, seed: int = SEED) -> Section:
    case = Epidemic(
        susceptible=19_900,
        infected=100,
        size=80,
        motion="random",
        outbreak=Disc(10),
        infection_probability=0.3,
        recovery_probability=0.15,
    )
    policies = {
        "none": (),
        "900 doses inside": Vaccinate(doses=900, region="outbreak"),
        "900 doses as a barrier": Vaccinate(doses=900, region="barrier"),
        "6,000 doses as a barrier": Vaccinate(doses=6000, region="barrier"),
    }
    results = {
        name: ensemble(case, interventions=policy, steps=160, rng=seed, runs=5 if quick else 100)
        for name, policy in policies.items()
    }
    *_, thin, thick = results.values()
    held = np.mean(thick.outcomes().final_size < 0.2 * case.population)
    infected = curve(thin)
    dip = (np.maximum.accumulate(infected) - infected)[: infected.argmax() + 1].max()
    runs, lead = len(thin), []
    for doses in (100, 300, 900):
        barrier, within = (
            ensemble(case, steps=60, rng=seed, runs=runs, interventions=policy).outcomes()
            for policy in (
                Vaccinate(doses=doses, region=place) for place in ("barrier", "outbreak")
            )
        )
        lead.append((barrier.final_size - within.final_size).mean())
    return Section(
        "Vaccination policies",
        "The paper gives no parameters. Chosen here: 20,000 people in random motion on 80 × 80 "
        "cells, 100 cases within 10 cells of the centre, α = 0.3, β = 0.15.",
        *overlay({"Policies": results, "The barriers alone": dict(list(results.items())[2:])}),
        [
            Claim(
                "Behind a tight, large barrier the epidemic fades away",
                "With 6,000 doses, most runs infect less than a fifth of the people",
                f"{held:.0%} of the runs",
                [held > 0.5],
                hindsight=DOSES,
            ),
            Claim(
                "If cases pass the barrier, the epidemic has a second climax",
                "With 900 doses, the mean curve falls by more than 20 before it rises to its peak",
                f"a fall of {dip:.0f}, then a peak of {peak(thin):.0f} at step {infected.argmax()}",
                [dip > 20],
                hindsight=DOSES,
            ),
            Claim(
                "A barrier that leaks can be faster than vaccinating inside the outbreak",
                "With 100, 300 or 900 doses each, the barrier has more infections by step 60",
                f"it has {listed(lead, '+.0f')}",
                [max(lead) > 0],
                hindsight=DOSES,
            ),
        ],
    )


def quarantine(quick: bool, seed: int = SEED) -> Section:
    case = Epidemic(
        susceptible=6360,
        infected=40,
        size=80,
        lattice="square",
        outbreak=Disc(6),
        contacts=6,
        infection_probability=0.1,
        recovery_probability=0.2,
    ).as_automaton()
    area = Disc(12)
    local = {"local_contacts": Local(area, 2)}
    vaccine = {"interventions": Vaccinate(0.5, region=area)}
    policies = {
        "none": {},
        "2 contacts near the outbreak": local,
        "4 contacts everywhere": {"contacts": 4},
        "half vaccinated near it": vaccine,
        "2 contacts and vaccine": local | vaccine,
    }
    results = {
        name: ensemble(case, "stochastic-ca", 150, seed, runs=4 if quick else 100, **policy)
        for name, policy in policies.items()
    }
    _, weak, general, vaccinated, both = results.values()
    peaks = [peak(weak), peak(general)]
    sizes = [runs.outcomes().final_size.mean() for runs in (weak, vaccinated, both)]
    return Section(
        "Weak quarantine",
        "The paper gives no parameters. Chosen here: a stochastic automaton on 80 × 80 cells with "
        "6 Gaussian contacts, α = 0.1, β = 0.2, and 40 cases within 6 cells of the centre. Near "
        "means within 12 cells.",
        *overlay({"Mean curves": {name: runs.mean() for name, runs in results.items()}}),
        [
            Claim(
                "A weak local quarantine can let it spread faster than fewer contacts for all",
                "The mean curve peaks higher",
                f"peaks {listed(peaks, '.0f')}",
                [peaks[0] > peaks[1]],
            ),
            Claim(
                "Combined measures do better than single ones",
                "The final size is below that of either measure alone",
                f"{sizes[2]:.0f} against {listed(sizes[:2], '.0f')}",
                [sizes[2] < size for size in sizes[:2]],
            ),
        ],
    )


SECTIONS = [vaccination, quarantine]
