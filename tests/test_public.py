"""The promises of a release: names, signatures, flags and saved files. Also the direction of the imports."""

import ast
import inspect
import json
from pathlib import Path

import pytest
import xarray as xr

import xassim
from tests.record import SAVED, signatures

PACKAGE = Path(xassim.__file__).parent
METHODS = ["oi", "particle_filter", "local_kalman", "ienkf", "em_kalman"]
LAYERS = [["_data"], ["_solar"], ["_qc"], ["_verification"], ["plot", "examples"], [f"_{name}" for name in METHODS]]


def test_signatures_and_flags_are_those_recorded():
    recorded, now = json.loads((SAVED / "signatures.json").read_text()), signatures()
    assert {name: set(p) for name, p in now.items()} == {name: set(p) for name, p in recorded.items()}
    for name in (name for name in recorded if not name.startswith("xassim ")):
        assert [p for p in now[name] if p[0] != "*"] == [p for p in recorded[name] if p[0] != "*"]


@pytest.mark.parametrize("name", METHODS)
def test_saved_models_and_states_give_the_saved_result(name):
    files = {path.stem: xr.load_dataset(path, decode_timedelta=True) for path in (SAVED / name).glob("*.nc")}
    arguments = [files.pop(kind) for kind in ("input", "stations") if kind in files]
    expected, options = files.pop("result"), json.loads((SAVED / name / "options.json").read_text())
    assert [ds.attrs["xassim_kind"] for ds in files.values()] == [f"{name}_{kind}" for kind in files] != []
    xr.testing.assert_allclose(getattr(xassim, name)(*arguments, **files, **options), expected, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize(("module", "accessor"), [(xassim, xr.Dataset().assim), (xassim.plot, xr.Dataset().assim.plot)])
def test_each_function_of_a_dataset_is_a_method_with_its_docstring(module, accessor):
    functions = {name: f for name in module.__all__ if inspect.isfunction(f := getattr(module, name))}
    functions.pop("read_stations", None)
    assert {name for name in dir(accessor) if not name.startswith("_")} - {"plot"} == set(functions)
    for name, function in functions.items():
        assert getattr(accessor, name).__doc__ == function.__doc__ and function.__doc__


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text().split()
    names = [name for name in signatures() if not name.startswith(("xassim ", "LivePredictor."))]
    assert [name for name in names if f"xassim.{name}" not in page] == []


@pytest.mark.parametrize("package", [name for layer in LAYERS for name in layer])
def test_imports_point_down(package):
    below = LAYERS[: next(i for i, layer in enumerate(LAYERS) if package in layer)]
    imported = {
        node.module.split(".")[1] if "." in node.module else node.names[0].name
        for path in (PACKAGE / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("xassim")
    }
    assert imported <= {package, *(name for layer in below for name in layer)}
