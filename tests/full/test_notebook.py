from pathlib import Path

import nbformat
from nbclient import NotebookClient


def test_the_notebook_goes_from_a_model_to_a_plotted_answer(tmp_path):
    notebook = nbformat.read(Path(__file__).parents[2] / "docs/tour.ipynb", 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    assert {"text/latex", "text/html", "image/png"} <= {kind for data in shown for kind in data}
    assert any("It settles." in data.get("text/html", "") for data in shown)
