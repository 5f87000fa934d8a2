"""What a table of who infected whom says about the epidemic's pace."""

import numpy as np
import pandas as pd


def _numbers_in(transmissions: pd.DataFrame, name: str) -> np.ndarray:
    """What `SIRModel.transmissions` has put into the attrs. Older pickles hold bytes."""
    packed = transmissions.attrs.get(name, "")
    return np.frombuffer(bytes.fromhex(packed) if isinstance(packed, str) else packed, "<i4")


def _with_parents(transmissions: pd.DataFrame) -> pd.DataFrame:
    """Each infection with the row and step of its source's latest one: people can have several."""
    cases = transmissions.reset_index(drop=True).rename_axis("Case").reset_index()
    # With substeps, a source can have been infected in the same step, but in an earlier row.
    cases = cases.sort_values("Step", kind="stable").assign(Order=range(len(cases)))
    # The cases of an `Introduce` are there before their step begins, and others only at its end.
    introduced = pd.MultiIndex.from_arrays(
        _numbers_in(transmissions, "introduced").reshape(-1, 2).T
    )
    is_early = pd.MultiIndex.from_frame(cases[["Step", "AgentID"]]).isin(introduced)
    parents = cases[["Case", "Order", "AgentID"]].assign(Step=cases.Step - is_early)
    return pd.merge_asof(
        cases.dropna(subset="SourceID").astype({"SourceID": "int64"}),
        parents.set_axis(["Parent", "Order", "SourceID", "ParentStep"], axis=1),
        on="Order",
        by="SourceID",
        allow_exact_matches=False,
    ).dropna(subset="Parent")


def generation_intervals(transmissions: pd.DataFrame) -> pd.Series:
    """Find how long after their own infection people infect others.

    Args:
        transmissions: A model's `transmissions`.

    Returns:
        A Series with the steps since each transmission's source was infected. Its index is the step
        of the transmission.
    """
    linked = _with_parents(transmissions).set_index("Step", drop=False)
    return (linked.Step - linked.ParentStep).astype(int).rename("GenerationInterval")


def reproduction_numbers(transmissions: pd.DataFrame) -> pd.DataFrame:
    """Count how many people each step's cases went on to infect.

    Args:
        transmissions: A model's `transmissions`.

    Returns:
        A DataFrame with each step's Cases and their mean ReproductionNumber. StillIll counts those
        who may yet infect more; where it is not 0, the mean is too low.
    """
    cases = transmissions.reset_index(drop=True)
    offspring = _with_parents(cases).Parent.value_counts().reindex(cases.index, fill_value=0)
    table = offspring.groupby(cases.Step).agg(Cases="size", ReproductionNumber="mean")
    if "still_ill" in transmissions.attrs:
        ill = cases.AgentID.isin(_numbers_in(transmissions, "still_ill"))
        latest = ~cases.AgentID.duplicated(keep="last")
        table["StillIll"] = (ill & latest).groupby(cases.Step).sum()
    return table
