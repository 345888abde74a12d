"""The command on a machine with little memory, or no home to write in."""

import os
import subprocess
import sys

import pytest

from rapsem_bayes.cli import main
from tests.cases import REFERENCE

TRIAL = [REFERENCE / "paper" / "data.csv", "--model", REFERENCE / "paper" / "model.lav", "--treatment", "treat"]
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
from rapsem_bayes.cli import main
sys.exit(main())
"""
WITH_CACHES = """
import os, stat, rapsem_bayes as rb
trial = rb.simulate(200)
rb.fit(trial.model, trial.data, "treat", interval="sandwich")
import arviz, numba.core.caching, pytensor
# Numba's last resort, where the installed files are read-only.
assert numba.core.caching.UserWideCacheLocator.from_function(rb.load, rb.__file__)
folder = pytensor.config.base_compiledir.parent
assert stat.S_IMODE(folder.stat().st_mode) == 0o700
print(folder)
"""


def python(code, *arguments, **keywords):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **keywords)


@pytest.mark.parametrize(
    "arguments",
    [
        ["compare", *TRIAL, "--methods", "bayes_iv", "--draws", 1_000_000, "--chains", 64],
        ["simulate", "--out", "trial.csv", "--n", 10_000_000, "--items", 50],
        ["study", "study.toml", "--out", "results"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_size_that_cannot_fit_is_refused_at_once(arguments, tmp_path):
    (tmp_path / "study.toml").write_text(f"replicates = 1_000_000\n[design]\nn = {list(range(100, 2600))}")
    ended = python(CAPPED, *arguments, cwd=tmp_path, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    assert ended.returncode == 2
    assert ended.stderr.startswith("error: ")
    assert "GB of memory" in ended.stderr
    assert list(tmp_path.iterdir()) == [tmp_path / "study.toml"]


@pytest.mark.parametrize(
    ("error", "message"), [(MemoryError(), "out of memory. Use fewer"), (OSError(28, "No space left"), "No space left")]
)
def test_a_fault_of_the_machine_is_a_message(error, message, monkeypatch, capsys):
    def failing(*arguments, **keywords):
        raise error

    monkeypatch.setattr("rapsem_bayes.cli.analyse.fit", failing)
    assert main(["fit", *map(str, TRIAL)]) == 2
    assert message in capsys.readouterr().err


def environment(home, **more):
    own = ("XDG_CACHE_HOME", "PYTENSOR_FLAGS", "PYTENSORRC", "NUMBA_CACHE_DIR")
    return {name: value for name, value in os.environ.items() if name not in own} | {"HOME": str(home), **more}


def test_caches_go_to_a_private_folder_that_is_removed(tmp_path):
    # Not even an administrator can make a folder inside a file.
    (tmp_path / "home").touch()
    (temporary := tmp_path / "with space, and comma").mkdir()
    ended = python(WITH_CACHES, env=environment(tmp_path / "home", TMPDIR=str(temporary)))
    assert ended.returncode == 0, ended.stderr
    assert ended.stdout.startswith(str(temporary / "rapsem-cache-"))
    assert list(temporary.glob("rapsem-cache-*")) == []


def test_caches_that_work_and_the_users_choice_are_left_alone(tmp_path):
    code = "import os, rapsem_bayes; print(os.getenv('PYTENSOR_FLAGS'), os.getenv('XDG_CACHE_HOME'))"
    assert python(code, env=environment(tmp_path)).stdout == "None None\n"
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "home").touch()
    chosen = {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}", "XDG_CACHE_HOME": str(tmp_path)}
    assert python(code, env=environment(tmp_path / "home", **chosen)).stdout.split() == list(chosen.values())
