"""What a table of who infected whom says about the epidemic's pace."""

import numpy as np
import pandas as pd


def _with_parents(transmissions: pd.DataFrame) -> pd.DataFrame:
    """Each infection with the row and step of its source's latest one: people can have several."""
    cases = transmissions.reset_index(drop=True).rename_axis("Case").reset_index()
    parents = cases[["Case", "Step", "AgentID"]].set_axis(["Parent", "Step", "SourceID"], axis=1)
    return pd.merge_asof(
        cases.dropna(subset="SourceID").astype({"SourceID": "int64"}).sort_values("Step"),
        parents.assign(ParentStep=parents.Step).sort_values("Step"),
        on="Step",
        by="SourceID",
        allow_exact_matches=False,
    ).dropna(subset="Parent")


def generation_intervals(transmissions: pd.DataFrame) -> pd.Series:
    """For each transmission, the steps since its source was infected. The index is its step."""
    linked = _with_parents(transmissions).set_index("Step", drop=False)
    return (linked.Step - linked.ParentStep).astype(int).rename("GenerationInterval")


def reproduction_numbers(transmissions: pd.DataFrame) -> pd.DataFrame:
    """For each step: the Cases infected in it, and the mean number that each went on to infect.

    StillIll counts those of the Cases who may infect more: where it is not 0, the mean is too low.
    """
    cases = transmissions.reset_index(drop=True)
    offspring = _with_parents(cases).Parent.value_counts().reindex(cases.index, fill_value=0)
    table = offspring.groupby(cases.Step).agg(Cases="size", ReproductionNumber="mean")
    if "still_ill" in transmissions.attrs:
        ill = cases.AgentID.isin(np.frombuffer(transmissions.attrs["still_ill"], np.int32))
        latest = ~cases.AgentID.duplicated(keep="last")
        table["StillIll"] = (ill & latest).groupby(cases.Step).sum()
    return table
