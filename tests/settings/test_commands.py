import json
import os
import shutil
from pathlib import Path

import pytest

import sweep
from sweep.cli.main import build_parser
from sweep.cli.request import serve
from sweep.study.identity import default_location
from sweep.study.study import prepare

INPUTS = Path(__file__).parents[1] / "data/inputs"
TINY = """\
case: kundur
pmus: 1
methods: random
engine: serial
faults: {branches: [8-9:2], kinds: line_loss}
simulation: {duration: 0.1}
gramian: {duration: 0.1}
"""


def stores(*arguments):
    """The store of each job of a `run`, with what is fixed for it."""
    arguments = build_parser().parse_args(["run", *arguments])
    serve(arguments, lambda: 0)
    found = []
    for job in arguments.jobs:
        store = job.settings.store
        if arguments.store_is_folder:
            store = default_location(prepare(job.settings, to_compute=False), store).url
        found.append((os.path.abspath(store), job.settings.fixed(), job.settings.pmus))
    return found


@pytest.mark.parametrize(
    "arguments",
    [
        ["store=it's \\${seed} ${x}: #é\xa0", "simulation.measurement_noise=1e-5", "pmus=25%"],
        ["-m", "store=all"],
        ["-m", "store=all", "experiment=glob([q*,p*])"],
        ["-m", "store=m${seed}", "seed=1"],
        ["-m", "store=m${seed}", "seed=0,1"],
        ["-m", "store=m${seed}", "seed=0,1", "search.epsilon=1,2"],
    ],
)
def test_printed_settings_run_to_the_same_stores_from_another_folder(cli, write, arguments):
    arguments = ["--config", write("in/tiny.yaml", TINY), *arguments]
    expected, printed = stores(*arguments), cli("run", "--cfg", "job", *arguments).out
    assert os.listdir() == ["in"]
    write("else/where.yaml", printed)
    os.chdir("else")
    assert cli("run", "--config", "where.yaml", "--cfg", "job").out == printed
    assert stores("--config", "where.yaml") == expected
    if "-m" in arguments:
        assert stores("-m", "--config", "where.yaml") == expected
    assert stores("--config", write("last.yaml", printed.split("---\n")[-1])) == expected[-1:]


def test_a_store_that_differs_by_job_is_that_jobs_own(write):
    def names(*arguments):
        found = stores("-m", "case=wscc9", "store=m${seed}", *arguments)
        return [os.path.relpath(store).partition("wscc9-")[0] for store, *_ in found]

    assert names("seed=0,1") == ["m0", "m1"]
    assert names("seed=0", "pmus=1,2") == ["m0", "m0"]
    assert names("store=choice(a,b)") == ["a", "b"]
    assert names("store=all", "seed=0,1") == ["all/", "all/"]
    assert names("search.epsilon=1,2") == ["m0/", "m0/"]
    write("m0/wscc9-0.zarr/zarr.json", "{}")
    assert names("seed=0,1") == ["m0/", "m1/"]


def test_a_study_travels_with_its_case(cli, write):
    write("in ${seed}/study.yaml", "case: solved-case-at-q-limit.raw\nformat: json\npmus: 1")
    for path in INPUTS.glob("solved-case-at-q-limit.*"):
        shutil.copy(path, "in ${seed}")
    facts = json.loads(cli("inspect", "--config", "in ${seed}/study.yaml").out)
    write("else/a.yaml", cli("inspect", "--config", "in ${seed}/study.yaml", "--cfg", "job").out)
    os.chdir("else")
    assert json.loads(cli("inspect", "--config", "a.yaml").out) == facts
    assert facts["case"] == "solved-case-at-q-limit.raw"


def test_place_takes_a_users_own_experiment(cli, write):
    write("mine/experiment/tiny.yaml", TINY.replace("random", "trace"))
    reply = cli("place", "experiment=tiny", "--config-dir", "mine", "pmus=2", "format=json")
    assert [(row["method"], row["n_pmus"]) for row in json.loads(reply.out)] == [("trace", 2)]


@pytest.mark.parametrize(
    ("line", "arguments", "message"),
    [
        ("pmus: 9", [], "(pmus is set in a.yaml, line 2)"),
        ("sites.installed: 9", [], "(sites.installed is set in a.yaml, line 2)"),
        ("faults.branches: 1-99", [], "(faults.branches is set in a.yaml, line 2)"),
        ("dynamics: ./absent.dyr", [], "(dynamics is set in a.yaml, line 2)"),
        ("", ["--config", "b.yaml"], "--config is given twice"),
        ("", ["--config-dir", "absent"], "absent: there is no such folder"),
        ("", ["b.yaml"], "Write --config b.yaml"),
    ],
)
def test_mistakes_exit_with_one_message(cli, write, line, arguments, message):
    reply = cli("run", "--config", write("a.yaml", f"case: kundur\n{line}"), *arguments)
    assert (reply.status, reply.out, len(reply.err.splitlines())) == (2, "", 1)
    assert message in reply.err


def test_the_callers_case_wins_over_the_files_even_if_it_is_the_default(write, kundur):
    config = write("a.yaml", "case: wscc9\npmus: 99")
    for case, generators in [((), 3), (("npcc",), 48), ((kundur.case,), 4)]:
        for function in (sweep.place, sweep.run_study, sweep.compute_gramians):
            with pytest.raises(sweep.InputError, match=rf"the {generators} sites.*a.yaml, line 2"):
                function(*case, config=config)


def test_python_runs_a_study_file_and_estimates_its_first_fault(write):
    config = Path(write("in/tiny.yaml", TINY + "store: m${seed}"))
    results = sweep.run_study(config=config, seed=4)
    assert os.path.samefile(results.encoding["source"], "in/m4")
    assert results.scenario.values.tolist() == ["8-9:2 line_loss"]

    def same(given, explicit):
        run = sweep.estimate(None, [1], config=config, **given)
        return run.identical(
            sweep.estimate("kundur", [1], simulation={"duration": 0.1}, **explicit)
        )

    assert same({}, {"branch": "8-9:2", "kind": "line_loss"})
    assert same({"branch": "8-9:1", "kind": "three_phase"}, {"branch": "8-9:1"})


def test_a_multirun_writes_each_store_under_its_own_name(cli, write, monkeypatch):
    monkeypatch.setattr("sweep.cli.run._present", lambda job: None)
    reply = cli("run", "-m", "--config", write("a.yaml", TINY), "seed=0,1", "store=m${seed}")
    assert reply.status == 0
    assert all(Path(name, "zarr.json").exists() for name in ("m0", "m1"))
