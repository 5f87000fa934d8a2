"""Each tutorial runs as the notebook that `make notebooks` makes of it, in an empty folder."""

import os
import sysconfig

import jupytext
import pytest
from nbclient import NotebookClient

from tests.support import ROOT

TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))


@pytest.mark.manual
@pytest.mark.parametrize("tutorial", TUTORIALS, ids=lambda path: path.stem)
def test_it_runs_and_shows_a_figure(tutorial, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)  # for mesa-sir
    notebook = jupytext.read(tutorial)
    NotebookClient(notebook, kernel_name="python3", timeout=600).execute(cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
