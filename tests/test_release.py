"""What programs and stores of the first release rely on. ``data/release-1.json`` is its record."""

import inspect
import json
import shutil
import zipfile
from pathlib import Path

import pytest
import xarray as xr

import sweep
from sweep.settings.compose import load_settings
from sweep.study.identity import default_location
from sweep.study.study import prepare

DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "release-1.json").read_text())
# The command that wrote store-v1-q-limit.zip, and where it put the store.
COMMAND = [
    "run", "case=solved-case-at-q-limit.raw", "engine=serial", "pmus=1", "faults.count=2",
    "methods=[det,expected_error,random]", "simulation.duration=1", "gramian.duration=1",
]  # fmt: skip
STORE = "results/solved-case-at-q-limit-aee2e616.zarr"


@pytest.fixture
def released_store(cli, tmp_path):
    zipfile.ZipFile(DATA / "store-v1-q-limit.zip").extractall(tmp_path)
    for path in DATA.glob("inputs/solved-case-at-q-limit.*"):
        shutil.copy(path, tmp_path)
    return STORE


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_functions_keep_their_arguments_and_defaults(name):
    parameters = inspect.signature(getattr(sweep, name)).parameters.values()
    now = [str(parameter.replace(annotation=parameter.empty)) for parameter in parameters]
    released = RELEASED["signatures"][name]
    assert [parameter for parameter in now if parameter in released] == released
    for parameter, text in zip(parameters, now, strict=True):
        if text not in released:
            assert parameter.kind is parameter.KEYWORD_ONLY
            assert parameter.default is not parameter.empty


def test_errors_keep_their_names_and_kind():
    assert issubclass(sweep.InputError, ValueError)
    assert issubclass(sweep.StoreError, ValueError)


def test_settings_keep_their_keys_and_defaults():
    now = load_settings().model_dump(mode="json")
    for key, released in RELEASED["settings"].items():
        is_group = isinstance(released, dict)
        assert ({name: now[key][name] for name in released} if is_group else now[key]) == released


@pytest.mark.parametrize("overrides", RELEASED["locations"])
def test_default_stores_stay_where_they_were(overrides):
    study = prepare(load_settings(overrides.split()), to_compute=False)
    assert default_location(study).url == RELEASED["locations"][overrides]


@pytest.mark.parametrize("view", RELEASED["json_keys"])
def test_json_keeps_its_keys(cli, released_store, view):
    command, *options = view.split()
    if command == "query":
        rows = json.loads(cli("query", released_store, *options, "--format", "json").out)
    elif command == "place":
        overrides = ["pmus=1", "methods=[adaptive,expected_error]", "gramian.duration=1"]
        rows = json.loads(cli("place", "case=wscc9", *overrides, "format=json").out)
    else:
        facts = json.loads(cli("inspect", "case=wscc9", "format=json").out)
        rows = facts["machines"] if options else [facts]
    assert set(RELEASED["json_keys"][view]) <= {key for row in rows for key in row}


def test_a_released_store_replays_resumes_and_extends(cli, released_store):
    old = sweep.open_results(released_store).load()
    assert (old.status == 1).all()
    for method in ("det", "expected_error", "random"):
        stored = old.angle_rmse.sel({"method": method})[0, 1, 0].item()
        replayed = sweep.replay(released_store, method, 1, scenario=1)
        assert replayed.attrs["angle_rmse"] == pytest.approx(stored, rel=1e-6)
    assert "Computed 0 filter runs" in cli(*COMMAND).err
    assert cli(*COMMAND, "repeats=2").status == 0
    extended = sweep.open_results(released_store).load()
    assert (extended.status.sel(repeat=1) == 1).all()
    xr.testing.assert_equal(extended.sel(repeat=[0]), old)
