"""What every command says of a doubtful case, and of faults that split the grid."""

import csv
import io
import json
from pathlib import Path

import pytest
import zarr

from tests.sweeps import SMALL, run

# Branch 7-8 is the only way to the machine at bus 8.
REQUEST = ["methods=[random]", "pmus=1", "faults.branches=[4-5,7-8]"]
WARNING = "A mode of <b>generator 2</b> grows."


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("caveats") / "store"
    run(folder, *REQUEST)
    zarr.open_group(folder).attrs["warnings"] = json.dumps([WARNING])
    return folder


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("sweep.report.page._save", lambda *_: {})


@pytest.mark.parametrize("command", ["status", "query", "report"])
def test_a_stores_warnings_are_repeated_on_stderr(cli, store, no_figures, command):
    reply = cli(command, store)
    assert reply.err == f"warning: {WARNING}\n"
    assert WARNING not in reply.out
    if command == "report":
        page = Path(reply.out.strip()).read_text("utf-8")
        assert page.index("A mode of &lt;b&gt;generator 2") < page.index('class="answer"')


def test_faults_that_split_the_grid_are_marked(cli, store, no_figures):
    rows = json.loads(cli("query", store, "--runs", "--format", "json").out)
    marks = {row["scenario"]: row["splits_grid"] for row in rows}
    assert marks == {"4-5 three_phase": False, "7-8 three_phase": True}
    cells = csv.DictReader(io.StringIO(cli("query", store, "--runs", "--format", "csv").out))
    assert {row["scenario"]: row["splits_grid"] == "True" for row in cells} == marks
    lines = [line for line in cli("query", store, "--runs").out.splitlines() if "random" in line]
    assert ["#" in line for line in lines] == list(marks.values())
    note = "The grid splits in 1 of 2 faults (7-8)"
    assert note in Path(cli("report", store).out.strip()).read_text("utf-8")
    assert note in cli("run", *SMALL, *REQUEST, f"store={store}").out
