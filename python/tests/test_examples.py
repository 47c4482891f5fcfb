"""The notebook, the script and the manual's page."""

import re
import subprocess
import sys

import nbclient
import nbformat
import torch
from support import ROOT

EXAMPLES = ROOT / "python/examples"


def test_the_notebook_runs_and_shows_a_bar_a_grid_and_a_report():
    notebook = nbformat.read(EXAMPLES / "tour.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=".", timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = {kind for output in outputs for kind in output.get("data", {})}
    assert {"application/vnd.jupyter.widget-view+json", "image/png", "text/html"} <= shown


def test_the_marked_lines_turn_a_plain_dcgan_into_a_constrained_one(tmp_path):
    def norm_after(lines):
        (tmp_path / "dcgan.py").write_text("\n".join(lines))
        subprocess.run([sys.executable, "dcgan.py", "--updates", "25"], check=True)
        weights = torch.load("generator.pt")
        return torch.cat([weights[name].flatten() for name in weights if name.endswith(("weight", "bias"))]).double().norm()

    lines = (EXAMPLES / "dcgan.py").read_text().splitlines()
    plain = [line for line in lines if not line.endswith("# added")]
    assert len(lines) - len(plain) <= 5
    assert norm_after(lines) <= 15 < norm_after(plain)


def test_the_manuals_lines_run():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    assert len(blocks) >= 5
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", "\n".join(blocks)], check=True)
