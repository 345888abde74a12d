"""What stops a study, what it retries, and the files that it starts from."""

import errno
import shutil

import pandas as pd
import pytest

import rapsem_bayes as rb
from rapsem_bayes.cli import main
from rapsem_bayes.study.definition import read_definition
from tests.study.studies import VERSION_1, assert_same, run_here

FAULTS = [
    MemoryError(),
    PermissionError(errno.EACCES, "Permission denied", "cache"),
    OSError(errno.ENOSPC, "No space left on device"),
    ModuleNotFoundError("No module named 'absent'"),
    RuntimeError("cannot cache function 'kernel': no locator available"),
]
ONE_METHOD = {"methods": [], "design": {"n": 100}}


def failing_method(error, after):
    calls = []

    def own(model, data, treatment):
        calls.append(None)
        if len(calls) > after:
            raise error
        return {"lhs": "out", "rhs": "med", "estimate": data["y1"].mean(), "std_error": 0.1}

    return own


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return run_here(tmp_path_factory.mktemp("study"), ONE_METHOD, methods=[failing_method(AssertionError(), 6)])


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: type(fault).__name__)
def test_a_fault_of_the_machine_stops_the_run_and_is_retried(fault, expected, tmp_path):
    with pytest.raises(rb.RapsemError, match=f"replicate 3 of condition 1 was stopped.*{type(fault).__name__}"):
        run_here(tmp_path, ONE_METHOD, methods=[failing_method(fault, 2)])
    assert rb.load_study(tmp_path).replicates["failure"].tolist() == ["", ""]
    assert_same(run_here(tmp_path, ONE_METHOD, methods=[failing_method(fault, 4)]), expected)


def test_a_fault_that_an_earlier_release_stored_is_retried(expected, tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as earlier:
        earlier.setattr("rapsem_bayes.study.replicate.stop_at_machine_fault", lambda reason, place: None)
        stored = run_here(tmp_path, ONE_METHOD, methods=[failing_method(FAULTS[1], 2)])
    assert stored.summary["failed"].tolist() == [4]
    assert_same(run_here(tmp_path, ONE_METHOD, methods=[failing_method(FAULTS[1], 4)]), expected)
    assert "retrying" in capsys.readouterr().err


def test_a_fault_while_preparing_data_stops_power_too(monkeypatch):
    def failing(*arguments):
        raise MemoryError

    monkeypatch.setattr("rapsem_bayes.study.replicate.prepare_data", failing)
    with pytest.raises(rb.RapsemError, match="stopped by the machine"):
        rb.power(100, theta_m=0.3, replicates=20)


def test_a_study_of_the_first_release_is_extended(tmp_path):
    changes = {"design": {"n": 100, "theta_m": 0.2}, "replicates": 5}
    folder = shutil.copytree(VERSION_1, tmp_path / "old")
    extended, fresh = run_here(folder, changes), run_here(tmp_path / "new", changes)
    assert extended.versions["rapsem-bayes"] == f"0.1.0, {rb.__version__}"
    old = rb.load_study(VERSION_1).replicates
    pd.testing.assert_frame_equal(extended.replicates.iloc[: len(old)], old, check_exact=True)
    columns = ["replicate", "method", "truth", "estimate", "std_error", "ci_lower", "ci_upper", "f", "robust_width"]
    pd.testing.assert_frame_equal(extended.replicates[columns], fresh.replicates[columns], rtol=1e-6)
    assert list(folder.glob("*.kept*")) == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_study_file_is_read_in_any_form_of_unicode(encoding, tmp_path):
    (tmp_path / "study.toml").write_bytes('title = "Größe"\r\nreplicates = 2\r\n'.encode(encoding))
    assert read_definition(tmp_path / "study.toml")[0].title == "Größe"


@pytest.mark.parametrize(
    "content", ['title = "Größe"'.encode("cp1252"), 'title = "研究"'.encode("sjis"), "seed = 1".encode("utf-16")[:-1]]
)
def test_another_encoding_is_named_as_the_cause(content, tmp_path, capsys):
    (tmp_path / "study.toml").write_bytes(content)
    assert main(["study", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 2
    assert "Save it with the encoding UTF-8" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "is_empty"),
    [("", True), ("# replicates = 5\n", True), ("title = 'A'\n[design]\n", True), ("replicates = 5", False)],
)
def test_a_file_that_sets_nothing_is_pointed_out(text, is_empty, tmp_path, capsys):
    (tmp_path / "study.toml").write_text(text)
    read_definition(tmp_path / "study.toml")
    assert ("sets nothing, so the default study runs" in capsys.readouterr().err) == is_empty
