import pytest

from mesa_sir.io.cases import read_cases
from mesa_sir.io.reading import Reading


@pytest.fixture
def read(tmp_path):
    """Read a table whose rows are parted by " | "."""

    def read(rows, kind="prevalence", population=None, **reading):
        (path := tmp_path / "cases.csv").write_text(rows.replace(" | ", "\n"), "utf-8")
        return read_cases(path, population, kind, Reading(**reading))

    return read
