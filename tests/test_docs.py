"""The code in the README, the docs and the notebooks runs."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest
import xarray as xr

import xassim
from tests.support import run

ROOT = Path(__file__).parents[1]
PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if "```python" in page.read_text("utf-8")
]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    namespace = {}
    if page.name == "README.md":
        run("demo")
    for block in re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE):
        exec(compile(block, page.name, "exec"), namespace)
    assert namespace["xassim"] is xassim


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path):
    def outputs(notebook):
        return [output for cell in notebook.cells for output in cell.get("outputs", [])]

    def pictures(notebook):
        return sum("image/png" in output.get("data", {}) for output in outputs(notebook))

    stored, executed = (nbformat.read(path, 4) for _ in range(2))
    nbclient.execute(executed, timeout=300)
    assert pictures(executed) == pictures(stored) > 0
    assert not any("XassimWarning" in output.get("text", "") for output in outputs(executed))


def test_the_scheduled_job_gives_what_one_run_gives(monkeypatch):
    satellite, stations, _ = xassim.examples.albedo_scene(days=4, shape=(8, 8))
    stations.to_netcdf("stations.nc")
    for name, frames in {"history": slice(330), "latest": slice(330, 340)}.items():
        satellite.isel(time=frames).to_netcdf(f"{name}.nc")
        monkeypatch.setattr(sys, "argv", ["job", f"{name}.nc", "stations.nc", f"{name}_ghi.nc"])
        runpy.run_path(str(ROOT / "notebooks" / "scheduled_job.py"), run_name="__main__")
    whole = satellite.assim.particle_filter(model=xr.load_dataset("model.nc"))
    xr.testing.assert_equal(xr.load_dataset("latest_ghi.nc").ghi, whole.ghi.isel(time=slice(330, 340)))
