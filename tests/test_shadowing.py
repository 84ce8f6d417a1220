import subprocess
import sys

import pytest

from tests.engines.clusters import BIN, plant_impostors


def start(folder, *arguments):
    return subprocess.run(arguments, cwd=folder, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("name", ["storage.py", "storage/__init__.py"])
def test_python_names_the_file_that_hides_storage_and_does_not_run_it(tmp_path, name):
    ran = plant_impostors(tmp_path, name)
    script = "from sweep import InputError; print('fine'); from sweep import run_study"
    reply = start(tmp_path, sys.executable, "-c", script)
    assert f"ImportError: {tmp_path / name} hides" in reply.stderr
    assert (reply.stdout, ran.exists()) == ("fine\n", False)


def test_plain_folders_of_our_packages_names_hide_nothing(tmp_path):
    plant_impostors(tmp_path, "sweep/notes.py", "storage/schema.py")
    script = "import sweep; print(sweep.StoreError.__name__)"
    assert start(tmp_path, sys.executable, "-c", script).stdout == "StoreError\n"


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ([BIN / "pmu-sweep"], ["sweep.py", "storage.py"]),
        ([sys.executable, "-m", "sweep"], ["storage.py"]),
    ],
    ids=["pmu-sweep", "python -m"],
)
def test_the_command_ignores_the_working_folder(tmp_path, command, names):
    ran = plant_impostors(tmp_path, *names)
    reply = start(tmp_path, *command, "status", "nowhere")
    assert (reply.returncode, "nowhere" in reply.stderr, ran.exists()) == (2, True, False)
