import errno
import json
import os
import shutil
import signal
import subprocess
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from zarr.storage import LocalStore

import sweep
from storage import schema
from storage.location import Location
from storage.writer import StoreWriter
from sweep.placement import METHODS
from sweep.study import ledger
from sweep.study.stages import gramians, placements, runs
from tests.sweeps import EAGER, SMALL, assert_same, run, wait_for_results

LARGER = ["pmus=1-3", "faults.count=4", "repeats=2", "faults.kinds=[three_phase,line_loss]"]
SMALLER = ["pmus=[2]", "faults.count=2", "methods=[random,cond]"]


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """Uninterrupted sweeps. Tests copy one before they change it."""
    folder = tmp_path_factory.mktemp("stores")
    outcomes = {"small": [], "larger": LARGER, "smaller": SMALLER}
    return {name: (folder / name, run(folder / name, *more)) for name, more in outcomes.items()}


@pytest.fixture
def copy(stores, tmp_path):
    return lambda name: shutil.copytree(stores[name][0], tmp_path / name)


def distinct_runs(store):
    results = sweep.open_results(store).load()
    masks = xr.where(results.method == "random", results.random_placement, results.placement)
    masks = masks.transpose(*schema.RUN, "generator").values
    return len(
        {(*cell[2:], masks[tuple(cell)].tobytes()) for cell in np.argwhere(results.status.values)}
    )


def test_plain_xarray_opens_a_store_without_warnings(stores):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = xr.open_zarr(stores["small"][0], consolidated=False).load()
    assert results.angle_rmse.dims == ("method", "n_pmus", "scenario", "repeat")
    assert results.angle_rmse.attrs["units"] == "rad"
    assert results.status.attrs["flag_meanings"] == "pending ok lost_track failed"
    assert {"from_bus", "to_bus", "fault_kind", "loses_synchronism", "bus"} <= set(results.coords)
    assert results.placement.dtype == bool
    assert (results.random_placement.sum("generator") == results.n_pmus).all()
    assert (results.placement.sum("generator") == results.n_pmus * results.placed).all()
    assert json.loads(results.attrs["config"])["faults"]["count"] == 3


def test_open_results_reads_no_result_until_asked(stores, copy):
    store = copy("small")
    results = sweep.open_results(store)
    shutil.rmtree(store / "angle_rmse/c")
    assert results.angle_rmse.isnull().all()


def test_a_shared_run_is_computed_once(stores):
    store, outcome = stores["larger"]
    assert outcome.computed == distinct_runs(store) < sweep.open_results(store).status.size


def test_extending_equals_running_at_once_and_computes_only_what_is_new(stores, copy, monkeypatch):
    store = copy("smaller")
    monkeypatch.setattr(gramians, "perturbation_factors", None)
    outcome = run(store, *LARGER)
    assert_same(store, stores["larger"][0])
    assert outcome.computed == stores["larger"][1].computed - stores["smaller"][1].computed


def test_a_smaller_request_computes_and_discards_nothing(stores, copy):
    store = copy("larger")
    assert run(store, *SMALLER).computed == 0
    assert_same(store, stores["larger"][0])


def test_a_result_does_not_depend_on_the_rest_of_the_sweep(stores):
    part, whole = (sweep.open_results(stores[k][0], modes=True) for k in ("smaller", "larger"))
    names = [*schema.SCORES, *schema.OPTIONAL_SCORES, "placement", "random_placement", "bound"]
    xr.testing.assert_equal(part[names], whole[names].sel({dim: part[dim] for dim in schema.RUN}))


def test_gramians_do_not_depend_on_their_blocks(stores, tmp_path):
    run(tmp_path, "engine.block_megabytes=0.007", "engine.batch=1")
    assert_same(tmp_path, stores["small"][0])


def test_runs_that_nobody_asked_for_are_not_pending(copy, cli):
    store = copy("smaller")
    run(store, "pmus=1", "methods=[det]")
    assert (sweep.open_results(store).status == 0).any()
    assert "7 done, 0 pending, 0 failed" in cli("status", store).out


def test_a_half_extended_store_still_opens(stores, copy):
    store = copy("small")
    metadata = json.loads((store / "angle_rmse/zarr.json").read_text())
    metadata["shape"][1] += 3
    (store / "angle_rmse/zarr.json").write_text(json.dumps(metadata))
    assert_same(store, stores["small"][0])
    run(store)
    assert xr.open_zarr(store, consolidated=False).sizes["n_pmus"] == 2


def test_ctrl_c_keeps_results_and_a_running_store_is_readable_but_locked(cli, tmp_path):
    store, long = tmp_path / "store", ["repeats=4", "methods=[random]", "simulation.duration=5"]
    arguments = [*EAGER, "run", *SMALL, *long, f"store={store}", "repeats=300"]
    # A child inherits an ignored SIGINT, as in a script's background job, but not a handler.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        process = subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True)
    finally:
        signal.signal(signal.SIGINT, before)
    with process:
        try:
            wait_for_results(store, process)
            assert " 0 pending" not in cli("status", store).out
            second = cli("run", *SMALL, *long, f"store={store}")
            process.send_signal(signal.SIGINT)
            assert "resume" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert (second.status, "being written by another process" in second.err) == (2, True)
    assert run(store, *long).computed < run(tmp_path / "fresh", *long).computed
    resumed, fresh = sweep.open_results(store), sweep.open_results(tmp_path / "fresh")
    xr.testing.assert_equal(resumed.angle_rmse.sel(repeat=fresh.repeat), fresh.angle_rmse)


def test_a_full_disk_stops_cleanly_and_resumes(stores, tmp_path, monkeypatch):
    write, room = LocalStore.set, iter(range(2))

    async def set_until_full(self, key, value):
        if key.startswith("speed_rmse/c") and next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        await write(self, key, value)

    with monkeypatch.context() as patch, pytest.raises(sweep.StoreError, match="No space left"):
        patch.setattr(LocalStore, "set", set_until_full)
        patch.setattr(ledger, "FLUSH_SECONDS", 0)
        run(tmp_path)
    assert 0 < run(tmp_path).computed < stores["small"][1].computed
    assert_same(tmp_path, stores["small"][0])


@pytest.mark.parametrize(
    ("module", "name", "fails"),
    [
        (runs, "run_one", lambda trial, repeat, sites, common: len(sites) == 2),
        (placements, "search", lambda *arguments: arguments[:2] == (METHODS["cond"], [2])),
        (gramians, "perturbation_factors", lambda *arguments: arguments[-2] == 1),
    ],
)
def test_a_failing_task_is_stored_and_retried(stores, cli, monkeypatch, module, name, fails):
    real = getattr(module, name)

    def flaky(*arguments):
        if fails(*arguments):
            raise RuntimeError("out of coffee")
        return real(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(module, name, flaky)
        if module is runs:  # the command also draws a report, which is slow
            assert cli("run", *SMALL, "store=store").status == 1
        else:
            assert run("store").failed > 0
    assert set(np.unique(sweep.open_results("store").status)) == {1, 3}
    assert "failed with RuntimeError: out of coffee" in cli("status", "store").out
    assert run("store").failed == 0
    assert_same("store", stores["small"][0])


def test_other_settings_are_refused_by_name(copy):
    store = copy("small")
    with pytest.raises(sweep.StoreError, match=r"seed is 0 there and 4 here; sites\.installed"):
        run(store, "seed=4", "sites.installed=[1]")
    with pytest.raises(sweep.StoreError, match="case is"):
        run(store, "case=kundur")


def test_the_default_store_follows_the_settings_that_matter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quick = ["methods=[random]", "pmus=1", "faults.count=1"]
    for overrides, stores in (
        ([], 1),
        (["repeats=2", "placements.ours=[1]"], 1),
        (["seed=1"], 2),
        (["placements.ours=[2]"], 3),
    ):
        run("null", *quick, *overrides)
        assert len(list(Path("results").iterdir())) == stores


def test_a_placement_of_ones_own_cannot_be_redefined(tmp_path):
    run(tmp_path, "placements.ours=[1,4,5]", "methods=[random]")
    results = sweep.open_results(tmp_path)
    assert results.n_pmus.values.tolist() == [1, 2, 3]
    assert (results.status.sel({"method": "ours"}).max(["scenario", "repeat"]) == [0, 0, 1]).all()
    with pytest.raises(sweep.StoreError, match=r"placements\.ours"):
        run(tmp_path, "placements.ours=[1,2,3]")


@pytest.mark.parametrize("name", ["thesis.tex", "zarr.json", "status/notes.txt"])
def test_a_folder_that_is_not_a_store_is_left_alone(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    before = sorted(tmp_path.rglob("*"))
    for target in (tmp_path, tmp_path / name):
        with pytest.raises(sweep.StoreError, match="not a pmu-sweep store"):
            StoreWriter(Location.parse(target), {})
    assert sorted(tmp_path.rglob("*")) == before


def test_a_newer_format_asks_for_an_upgrade(copy):
    root = copy("small") / "zarr.json"
    root.write_text(root.read_text().replace('"format_version": 1', '"format_version": 99'))
    for use in (sweep.open_results, run):
        with pytest.raises(sweep.StoreError, match="Upgrade"):
            use(root.parent)


def test_the_version_1_fixture_opens_replays_and_extends(tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "data/store-v1.zip").extractall(tmp_path)
    old = sweep.open_results(tmp_path).load()
    assert old.attrs["format_version"] == 1
    assert dict(old.status.sizes) == {"method": 6, "n_pmus": 2, "scenario": 3, "repeat": 1}
    assert (old.status == 1).all()
    stored = old.angle_rmse.sel({"method": "random", "n_pmus": 2})[0, 0].item()
    assert sweep.replay(tmp_path, "random", 2).attrs["angle_rmse"] == pytest.approx(
        stored, rel=1e-6
    )
    assert run(tmp_path, "case=wscc9").computed == 0
    assert run(tmp_path, "case=wscc9", "repeats=2").computed > 0
    xr.testing.assert_equal(sweep.open_results(tmp_path).sel(repeat=[0]).load(), old)


def test_multirun_stores_join_along_their_settings(cli, no_report):
    sweeps = ["seed=0,1", "estimator.substeps=2,auto", "methods=[det,random]", "store=many"]
    assert cli("run", "--multirun", *SMALL, *sweeps).status == 0
    joined = sweep.open_results("many")
    assert joined.seed.values.tolist() == [0, 1]
    assert joined.estimator_substeps.values.tolist() == ["2", "auto"]
    assert joined.bus.dims == ("generator",)
    run("one", "seed=1", "methods=[det,random]", "pmus=1-3")
    alone = sweep.open_results("one").angle_rmse.sel(n_pmus=[1, 2])
    np.testing.assert_array_equal(joined.angle_rmse.sel(seed=1, estimator_substeps="auto"), alone)
    assert len(sweep.summarise(joined)) == 16
    assert len(sweep.placement_table(joined)) == 8
    assert len(json.loads(cli("query", "many", "--runs", "--format", "json").out)) == 48

    run("other", "methods=[trace]", "faults.count=4")
    uneven = sweep.open_results(["other", "one"])
    assert uneven.from_bus.notnull().all()
    assert uneven.status.sum(schema.RUN).values.tolist() == [8, 18]
