"""Writing results as CSV, Parquet and JSON."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd

from mesa_sir.support.atomic import TABLES, PathLike, atomic_path, check_writable


def _as_text(value: object) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    formula = isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@")
    return f"'{value}" if formula else value


def to_csv(table: pd.DataFrame) -> str:
    """The index is written only if it has a name."""
    table = table.reset_index() if any(table.index.names) else table
    words = table.select_dtypes(exclude=["number", "bool"]).columns
    table = table.assign(**{name: table[name].map(_as_text) for name in words})
    return table.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    with atomic_path(check_writable(path, TABLES)) as draft:
        if draft.suffix.lower() == ".csv":
            draft.write_text(to_csv(table), encoding="utf-8")
        else:
            (table.reset_index() if any(table.index.names) else table).to_parquet(
                draft, index=False
            )


def to_json(value: object) -> str:
    """Strict JSON, in which what is infinite or undefined is null."""

    def strict(item: object) -> Any:
        if isinstance(item, dict):
            return {key: strict(each) for key, each in item.items()}
        if isinstance(item, list | tuple):
            return list(map(strict, item))
        item = item.item() if isinstance(item, np.generic) else item
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(strict(value), indent=2)
