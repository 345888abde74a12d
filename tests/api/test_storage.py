"""Saved results load whole, now and in every later release."""

import dataclasses
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rapsem_bayes as rb
from rapsem_bayes.storage.records import RECORDS
from tests.cases import REFERENCE
from tests.support import case, compare, fit

RELEASED = Path(__file__).parent / "released"


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "fit.rapsem"
    fit(*case("heywood"), n_boot=50).save(path)
    return path


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: change(name, archive.read(name)) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def assert_same_figures(ours, theirs):
    """Later releases may add keys and reword sentences, but no number may change."""
    if isinstance(theirs, dict):
        for key in theirs.keys() - {"cause"}:
            assert_same_figures(ours[key], theirs[key])
    elif isinstance(theirs, list):
        for pair in zip(ours, theirs, strict=True):
            assert_same_figures(*pair)
    else:
        assert ours == (pytest.approx(theirs, rel=1e-6, abs=1e-9) if isinstance(theirs, float) else theirs)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("heywood", {"n_boot": 50}),
        ("two_mediators", {"n_boot": 50, "interval": "bayesian_bootstrap", "standardize": True}),
        ("missing_items", {"n_boot": 20, "impute": 2}),
        ("mixed", {"interval": "sandwich", "categorical": "female"}),
    ],
)
def test_a_fit_loads_whole(tmp_path, name, keywords):
    result = fit(*case(name), **keywords)
    result.save(tmp_path / "fit.rapsem")
    loaded = rb.load(tmp_path / "fit.rapsem")
    assert loaded.to_dict() == result.to_dict()
    assert str(loaded) == str(result)
    assert str(loaded.sensitivity()) == str(result.sensitivity())
    assert list(map(type, loaded.warnings)) == list(map(type, result.warnings))
    at = {"age": 30, "female": 0} if name == "mixed" else {"cov1": 1}
    pd.testing.assert_frame_equal(loaded.effects(at), result.effects(at))


def test_a_comparison_loads_whole(tmp_path):
    own = rb.Method("mine", lambda model, data, treatment: {"lhs": "out", "rhs": "med", "estimate": 0.5})
    methods = ["rapsem", "multigroup", own, rb.Method("broken", lambda *arguments: 1 / 0)]
    result = compare(*case("paper_joint"), methods=methods, n_boot=0)
    result.save(tmp_path / "both.rapsem")
    loaded = rb.load(str(tmp_path / "both.rapsem"))
    assert isinstance(loaded, rb.Comparison)
    assert (loaded.to_dict(), loaded.failures, str(loaded)) == (result.to_dict(), result.failures, str(result))


@pytest.mark.parametrize("name", sorted(path.stem for path in RELEASED.glob("*.rapsem")))
def test_files_of_released_versions(name, tmp_path):
    loaded = rb.load(RELEASED / f"{name}.rapsem")
    with zipfile.ZipFile(RELEASED / f"{name}.rapsem") as archive:
        assert_same_figures(loaded.to_dict(), json.loads(archive.read("summary.json")))
    two_stage = loaded.rapsem if isinstance(loaded, rb.Comparison) else loaded
    assert np.isfinite(two_stage.sensitivity()["exclusion"].table["estimate"]).all()
    loaded.save(tmp_path / "again.rapsem")
    assert rb.load(tmp_path / "again.rapsem").to_dict() == loaded.to_dict()


def test_migrated_warnings_and_options():
    loaded = rb.load(RELEASED / "three-arms-v1.rapsem")
    assert {"broken", "multigroup"} <= {each.method for each in loaded.warnings}
    assert [each for each in loaded.rapsem.warnings if "multigroup" in str(each) or "broken" in str(each)] == []
    assert rb.load(RELEASED / "clusters-v1.rapsem").to_dict()["options"]["cluster"] == "school"


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: record.kind)
def test_every_field_has_a_key(record):
    assert set(record.fields.values()) == {each.name for each in dataclasses.fields(record.holder)}


def test_a_released_posterior_holds_its_draws_and_checks():
    loaded = rb.load(RELEASED / "comparison-v1.rapsem")
    draws = loaded.posteriors["bayes_iv"].posterior["coefficient"].sel(term="out ~ med").to_numpy()
    assert np.median(draws) == pytest.approx(
        loaded.tidy().query("method == 'bayes_iv' and rhs == 'med'")["estimate"].item()
    )
    assert loaded.predictive_checks("bayes_iv")["p_value"].between(0, 1).all()
    with pytest.raises(rb.UnsupportedError, match="does not hold the data"):
        loaded.pymc_model("bayes_iv")


def test_inputs_are_never_overwritten(tmp_path):
    for name in ("model.lav", "data.csv"):
        (tmp_path / name).write_bytes((REFERENCE / "heywood" / name).read_bytes())
    (tmp_path / "link").symlink_to(tmp_path / "data.csv")
    result = fit(tmp_path / "model.lav", tmp_path / "data.csv", n_boot=0)
    for name in ("model.lav", "data.csv", "link"):
        with pytest.raises(rb.StorageError, match="input of this analysis"):
            result.save(tmp_path / name)
    assert (tmp_path / "data.csv").read_bytes() == (REFERENCE / "heywood" / "data.csv").read_bytes()


def test_a_failed_write_leaves_the_old_file(saved, monkeypatch):
    def full_disk(*arguments, **keywords):
        raise OSError(28, "No space left on device")

    before, result = saved.read_bytes(), rb.load(saved)
    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(rb.StorageError, match="No space left"):
        result.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_newer_format_is_refused_by_name(saved):
    rewritten(saved, lambda name, content: content.replace(b'"format_version": 2', b'"format_version": 3'))
    with pytest.raises(rb.StorageError, match=r"format version 3.*Upgrade"):
        rb.load(saved)


def test_pickles_are_not_loaded(saved):
    pickled = io.BytesIO()
    np.save(pickled, np.array([{"a": 1}], dtype=object), allow_pickle=True)
    with pytest.raises(rb.StorageError, match="allow_pickle"):
        rb.load(rewritten(saved, lambda name, content: pickled.getvalue() if name.endswith(".npy") else content))


def test_other_files(saved):
    saved.write_bytes(saved.read_bytes()[:-200])
    for path, message in (
        (saved, "damaged"),
        (REFERENCE / "paper/data.csv", "not a result"),
        ("absent", "cannot read"),
    ):
        with pytest.raises(rb.StorageError, match=message):
            rb.load(path)


def test_only_a_saved_result_is_replaced(saved, tmp_path):
    other = tmp_path / "other.sav"
    other.write_bytes(b"data")
    result = rb.load(saved)
    with pytest.raises(rb.StorageError, match="not a saved result"):
        result.save(other)
    assert other.read_bytes() == b"data"
    for _ in range(2):
        result.save(tmp_path / "result.zip")
    assert rb.load(tmp_path / "result.zip").to_dict() == result.to_dict()
