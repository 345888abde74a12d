"""No command costs the user a file."""

import os
import shutil
import zipfile
from pathlib import Path

import pytest

import rapsem_bayes as rb
from rapsem_bayes.cli import main
from tests.cases import REFERENCE
from tests.study.studies import VERSION_1, run_here

FIT = "fit data.csv --model model.lav --treatment treat --n-boot 0"
OWN_PAGE = "<!DOCTYPE html>\n<html><body>My notes</body></html>\n"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    for name in ("data.csv", "model.lav"):
        shutil.copy(REFERENCE / "paper" / name, name)


def run(command):
    return main(command.split())


def kept():
    return {path.name: path.read_bytes() for path in Path().rglob("*.kept*")}


def test_simulate_keeps_the_users_files_and_replaces_its_own(capsys):
    Path("model.lav").write_text("my model")
    before = {"data.kept.csv": Path("data.csv").read_bytes(), "model.kept.lav": Path("model.lav").read_bytes()}
    command = "simulate --out data.csv --model-out model.lav --n 20"
    assert run(command) == 0
    said = capsys.readouterr().err
    assert all(f"kept as {name}" in said for name in before)
    assert run(f"{command} --seed 1 --items 4") == 0
    assert (kept(), capsys.readouterr().err) == (before, "")
    assert Path("model.lav").read_text() == rb.simulate(items=4).model

    # With the very columns of a simulated trial.
    edited = Path("data.csv").read_bytes().replace(b"\n1,", b"\n-1,", 1) + b"\n"
    Path("data.csv").write_bytes(edited)
    assert run(command) == 0
    assert kept() == before | {"data.kept-2.csv": edited}


def test_without_a_cache_only_a_file_that_differs_is_kept(monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("model.lav").resolve()))
    for seed in (0, 0, 1):
        assert run(f"simulate --out new.csv --n 20 --seed {seed}") == 0
    assert list(kept()) == ["new.kept.csv"]


@pytest.mark.parametrize(
    "write",
    [
        lambda path: run(f"{FIT} --report {path}"),
        lambda path: run(f"{FIT} --save fit.rapsem") or run(f"report fit.rapsem --out {path}"),
        lambda path: rb.report_study(VERSION_1, path),
    ],
)
def test_a_page_of_the_users_is_kept_and_ours_replaced(write, capsys):
    Path("page.html").write_text(OWN_PAGE)
    assert not write("page.html")
    assert "kept as page.kept.html" in capsys.readouterr().err
    assert not write("page.html")
    assert kept() == {"page.kept.html": OWN_PAGE.encode()}


def test_an_edited_report_is_kept_and_one_of_the_first_release_replaced():
    page = Path("page.html")
    run(f"{FIT} --report page.html")
    ours = page.read_bytes()
    # The first release wrote the same head, and no seal.
    page.write_bytes(ours[: ours.index(b"</html>")] + b"</html>")
    run(f"{FIT} --report page.html --level 0.9")
    run(f"{FIT} --report page.html")
    assert kept() == {}
    page.write_bytes(edited := ours.replace(b"</main>", b"<p>My remark</p></main>"))
    run(f"{FIT} --report page.html")
    assert (kept(), page.read_bytes()) == ({"page.kept.html": edited}, ours)


def test_another_archive_under_our_suffix_is_kept():
    with zipfile.ZipFile("fit.rapsem", "w") as archive:
        for name in ("manifest.json", "summary.json"):
            archive.writestr(name, "{}")
    before = Path("fit.rapsem").read_bytes()
    for level in (0.9, 0.95):
        assert run(f"{FIT} --save fit.rapsem --level {level}") == 0
    assert kept() == {"fit.kept.rapsem": before}


def test_a_study_keeps_a_summary_and_figures_that_are_not_its_own():
    run_here("out", {"replicates": 2}, figures=True)
    summary, figure = Path("out/summary.csv"), Path("out/figures/bias.png")
    summary.write_bytes(annotated := summary.read_bytes().replace(b"\n", b",remark\n"))
    figure.write_bytes(b"my drawing")
    run_here("out", {"replicates": 3})
    assert list(Path("out/figures").iterdir()) == [figure]
    run_here("out", {"replicates": 4}, figures=True)
    assert kept() == {"summary.kept.csv": annotated, "bias.kept.png": b"my drawing"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--report notes.txt", "not an HTML file"),
        ("--save notes.txt", "not a saved result"),
        ("--report pipe", "a device or a pipe"),
        (f"--save {'long' * 100}", "cannot write"),
        ("--save locked/fit.rapsem", "Permission denied"),
    ],
    ids=lambda value: value[:24],
)
def test_outputs_are_checked_before_the_work(flags, message, monkeypatch, capsys):
    Path("notes.txt").write_text("mine")
    Path("locked").mkdir()
    os.mkfifo("pipe")
    touch = Path.touch

    def refusing(path):
        # Permissions do not bind an administrator, who may run the tests.
        if path.parent.name == "locked":
            raise PermissionError(13, "Permission denied")
        touch(path)

    monkeypatch.setattr(Path, "touch", refusing)
    monkeypatch.setattr("rapsem_bayes.cli.analyse.fit", lambda *arguments, **keywords: pytest.fail("it was fitted"))
    assert run(f"{FIT} {flags}") == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("obstacle", ["summary.csv/x", "figures", "figures/bias.png/x"])
def test_a_study_checks_its_outputs_before_the_work(obstacle):
    run_here("out", {"replicates": 1})
    Path("out/summary.csv").unlink()
    Path("out", obstacle).parent.mkdir(parents=True, exist_ok=True)
    Path("out", obstacle).touch()
    with pytest.raises(rb.StorageError, match="cannot write"):
        run_here("out", {"replicates": 2}, figures=True)
    assert rb.load_study("out").replicates["replicate"].max() == 1
