from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep import InputError
from sweep.settings.compose import load_settings
from sweep.settings.multirun import multirun_jobs


@pytest.mark.parametrize(
    ("text", "path"),
    [
        ("m${seed}", "m3"),
        ("'m${seed}'", "m3"),
        ("${seed}", "3"),
        ("é (1)/${case},${faults.count}", "é (1)/npcc,10"),
        ("${experiment}-${engine}-${methods.0}", "quick-local-det"),
        ("${oc.env:NOT_SET,out}/${seed}", "out/3"),
        ("it's \\${here}/${seed}${", "it's \\${here}/3${"),
        ("m\\${seed}", "m${seed}"),
    ],
)
def test_a_path_interpolates_what_names_a_setting(text, path):
    assert load_settings([f"store={text}", "seed=3"]).store == path


def test_in_python_text_interpolates_and_a_path_object_does_not():
    assert load_settings(store="m${seed}", seed=3).store == "m3"
    assert load_settings(store=Path("m${seed}"), seed=3).store == "m${seed}"


def test_a_path_that_exists_means_itself(write):
    write("m${seed}/zarr.json", "{}")
    write("choice(a,b)", "")
    assert load_settings(["store=m${seed}"]).store == "m${seed}"
    assert load_settings(["case=choice(a,b)"]).case == "choice(a,b)"
    assert multirun_jobs(["case=choice(a,b)"]) == [["case=choice(a,b)"]]


@given(st.lists(st.sampled_from([*"\\${}:,=()[] é'\"", "${", "x"]), max_size=12))
def test_any_other_path_stays_as_typed(parts):
    path = "x" + "".join(parts)
    assert load_settings([f"case={path}"]).case == path


@pytest.mark.parametrize(
    ("override", "values"),
    [
        ("experiment=glob(*a*er)", ["paper"]),
        ("engine=glob(*)", ["cluster", "local", "mine", "serial", "threads"]),
        ("engine=glob([s*,l*,m*],exclude=mine)", ["local", "serial"]),
        ("experiment=choice(quick, paper)", ["quick", "paper"]),
        ("+experiment=quick,paper", ["quick", "paper"]),
        ("case=choice(npcc,wecc)", ["npcc", "wecc"]),
        ("case=choice(é (1,2).raw,it's.m,010)", ["é (1,2).raw", "it's.m", "010"]),
        ("case=choice(a=b.raw,'c,d.raw')", ["a=b.raw", "'c,d.raw'"]),
        ("case='a,b.m',c.m", ["'a,b.m'", "c.m"]),
        ("case=sort(a,c,b,reverse=true)", ["c", "b", "a"]),
        ("case=tag(big,sort(choice(b,a)))", ["a", "b"]),
        ("case=glob(w*)", ["wscc9", "wecc"]),
        ("case=glob(grids/*.raw,exclude=b*)", ["grids/a, é.raw", "grids/c.raw"]),
        ("dynamics=choice(null,a.dyr)", ["null", "a.dyr"]),
        ("store=choice(a${seed},s3://b/c)", ["a${seed}", "s3://b/c"]),
        ("store=range(2)", ["0", "1"]),
        ("store=a,b", ["a,b"]),
        ("seed=sort(range(0,5,2),reverse=true)", ["4", "2", "0"]),
    ],
)
def test_sweeps_of_options_and_paths(write, override, values):
    for name in ("grids/a, é.raw", "grids/b.raw", "grids/c.raw", "own/engine/mine.yaml"):
        write(name, "")
    key = override.partition("=")[0].lstrip("+")
    assert multirun_jobs([override], [Path("own")]) == [[f"{key}={value}"] for value in values]


def test_shuffle_keeps_the_values():
    jobs = multirun_jobs(["case=shuffle(a,b)", "seed=shuffle(range(2))"])
    assert sorted(jobs) == multirun_jobs(["case=a,b", "seed=0,1"])


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("experiment=glob(z*)", "gives no value"),
        ("case=glob(*.none)", "gives no value"),
        ("seed=range(0)", "gives no value"),
        ("seed=glob(*)", "only options and files"),
        ("seed=range(0,3,0)", "step"),
        ("case=interval(0,1)", "no end"),
        ("case=choice()", "cannot be read"),
        ("seed=shuffle(range(1000000000000))", "more than 1000"),
    ],
)
def test_a_sweep_that_cannot_be_listed_is_refused(override, message):
    with pytest.raises(InputError, match=message):
        multirun_jobs([override])


@pytest.mark.parametrize("override", ["case=choice(a,b)", "experiment=glob(*)", "engine=a,b"])
def test_a_sweep_needs_multirun(override):
    with pytest.raises(InputError, match="--multirun"):
        load_settings([override])
