"""What programs and stores of the first release rely on. ``data/release-1.json`` is its record."""

import inspect
import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest
import xarray as xr

import sweep
from sweep.cases.archive import case_fingerprint
from sweep.compat.first_reading import first_case, naming_fingerprint
from sweep.engines.start import engine_on_demand
from sweep.settings.compose import load_settings
from sweep.study.identity import default_location
from sweep.study.job import make_job, prepare_for_store
from sweep.study.runner import run_job
from sweep.study.study import prepare
from tests.cases.samples import load_input

DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "release-1.json").read_text())
# The command that wrote store-v1-q-limit.zip, and where it put the store.
COMMAND = [
    "run", "case=solved-case-at-q-limit.raw", "engine=serial", "pmus=1", "faults.count=2",
    "methods=[det,expected_error,random]", "simulation.duration=1", "gramian.duration=1",
]  # fmt: skip
OLD_POINT = "keeps that old operating point"
# Inputs, with edits, and the fingerprint that the release gave each.
FIRST_FINGERPRINTS = {
    ("solved-case-at-q-limit",): "3d4980a444a82765",
    ("solved-case-at-q-limit", "1.007726,-4.17205", "1.0,0.0"): "d85dbaee98ebf575",
    ("stale-angle-no-retry", "1.000000,-40.00000", "0.1,-30.0"): "53626ed31d4e5d04",
    ("generator-on-type1-bus",): "d133aaae18ac92d3",
    ("pst-phase-shift-sign",): "2ca98be825ceaee0",
    (
        "pst-phase-shift-sign",
        "1 10;",
        "1 0;",
        "mac_con",
        "ibus_con = [1 0];\nmac_con",
    ): "f7ae53a9d222b10e",
}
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


def test_a_released_store_replays_resumes_and_extends(cli, no_report, released_store):
    old = sweep.open_results(released_store).load()
    assert (old.status == 1).all()
    for method in ("det", "expected_error", "random"):
        stored = old.angle_rmse.sel({"method": method})[0, 1, 0].item()
        replayed = sweep.replay(released_store, method, 1, scenario=1)
        assert replayed.attrs["angle_rmse"] == pytest.approx(stored, rel=1e-6)
    resumed = cli(*COMMAND).err
    assert "Computed 0 filter runs" in resumed and OLD_POINT in resumed
    assert cli(*COMMAND, "repeats=2").status == 0
    extended = sweep.open_results(released_store).load()
    assert (extended.status.sel(repeat=1) == 1).all()
    xr.testing.assert_equal(extended.sel(repeat=[0]), old)
    assert OLD_POINT in extended.attrs["warnings"]


def job_of(settings, case):
    return make_job(prepare_for_store(settings, case))


def job_for(case, *overrides):
    return job_of(load_settings([*COMMAND[1:], *overrides]), case)


def test_a_released_store_keeps_its_operating_point_for_its_own_file_only(released_store, tmp_path):
    case = sweep.load_case("solved-case-at-q-limit.raw")
    for job in (
        job_for(case, f"store={released_store}"),
        job_for(case),
    ):
        assert job.location.url == released_store
        assert abs(job.study.grid.power_flow.voltage[1]) == pytest.approx(0.99)
    assert job_for(case, "store=new.zarr").study.grid.case == case

    town = replace(case.buses[4], load=1.6 + 0.4j)
    for other in (
        replace(case, buses=(*case.buses[:4], town)),
        load_input(tmp_path, "solved-case-at-q-limit", "150.0,40.0", "160.0,40.0"),
    ):
        with pytest.raises(sweep.StoreError, match="other settings: case is"):
            job_for(other, f"store={released_store}")
        assert job_for(other).location.url != released_store


@pytest.mark.parametrize(("edits", "fingerprint"), FIRST_FINGERPRINTS.items(), ids=str)
def test_corrected_files_are_recognised_as_the_release_read_them(tmp_path, edits, fingerprint):
    case = load_input(tmp_path, *edits)
    assert naming_fingerprint(case) == fingerprint != case_fingerprint(case)


def test_a_new_store_is_never_taken_for_a_released_one(cli, tmp_path):
    """Flipping a PST file's phase shift gives what the release read from the file as it was."""
    quick = ["engine=serial", "pmus=1", "faults.count=1", "methods=[random]"]
    settings = load_settings([*quick, "simulation.duration=1"])
    flipped = load_input(tmp_path, "pst-phase-shift-sign", "1 10;", "1 -10;")
    job, as_first_read = job_of(settings, flipped), first_case(flipped.origin)
    with engine_on_demand(settings.engine) as engine:
        run_job(job, engine)
    assert job_of(settings, flipped).location == job.location
    case = load_input(tmp_path, "pst-phase-shift-sign")
    assert naming_fingerprint(case) == case_fingerprint(flipped)
    with pytest.raises(sweep.StoreError, match="other settings: case is"):
        job_of(settings.model_copy(update={"store": job.location.url}), case)

    # A file with no correction, whose name the first store has taken, moves to another.
    unedited = replace(as_first_read, name=flipped.name)
    assert job_of(settings, unedited).location != job.location
