import html
import re

import matplotlib
import pytest

import rapsem_bayes as rb
from rapsem_bayes.cli import main
from rapsem_bayes.inference.confidence_set import ConfidenceSet
from rapsem_bayes.report import findings
from rapsem_bayes.report.pages.methods_text import methods_paragraph
from tests.report import results
from tests.support import OBSERVED_MODEL, fit, observed_trial, row

INF = float("inf")
NO_INSTRUMENT = "m ~ treat + x1\ny ~ treat + m + x1"


def finding(result):
    (found,) = findings.findings(result._estimation)
    return found


def page_of(result, folder):
    result.report(folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def words(page):
    return html.unescape(re.sub(r"<[^>]*>", "", page))


@pytest.mark.parametrize(
    ("design", "headline", "is_doubtful"),
    [
        ({"effect": 0.5}, "point to a positive effect of 'm' on 'y', if the assumptions", False),
        ({"effect": -0.5}, "point to a negative effect", False),
        ({"effect": 0.0}, "cannot be told from zero", False),
        ({"strength": (0.0, 0.0), "effect": 0.5}, "cannot determine", True),
        ({"violation": (0.6, -0.6)}, "the data contradict the model", True),
        ({"effect": 0.5, "n_boot": 0}, "uncertainty was not measured", True),
        ({"effect": 0.5, "n_boot": 2}, "uncertainty is poorly measured", True),
    ],
)
def test_the_headline_follows_the_truth_only_as_far_as_the_data_can(design, headline, is_doubtful):
    found = finding(results.observed(**design))
    assert headline in found.headline
    assert found.is_doubtful == is_doubtful
    assert ("treatment's indirect effect" in " ".join(found.sentences)) != is_doubtful


@pytest.mark.parametrize(
    ("make", "intervals", "headline"),
    [
        (results.observed, ((-0.01, 0.6),), "borderline"),
        (results.observed, ((-0.6, -0.1),), "borderline"),
        (results.observed, ((-INF, INF),), "cannot determine"),
        (results.weak, ((-INF, -2.0), (1.0, INF)), "cannot determine the size or the sign"),
        (results.weak, ((0.2, 9.0),), "positive effect of 'm' on 'y', of uncertain size"),
        (results.weak, ((-0.2, 9.0),), "cannot be told from zero, and the instrument is weak"),
        (results.weak, (), "contradict the model"),
    ],
)
def test_the_robust_set_overrules_the_interval(make, intervals, headline, monkeypatch):
    monkeypatch.setattr(findings, "available_robust_set", lambda *_: ConfidenceSet(intervals, 0.95))
    found = finding(make())
    assert headline in found.headline
    assert found.is_doubtful


def test_disagreeing_moderators_forbid_a_claim_even_if_the_robust_set_is_not_empty(monkeypatch):
    monkeypatch.setattr(findings, "available_robust_set", lambda *_: ConfidenceSet(((0.2, 0.5),), 0.95))
    assert "is in doubt" in finding(results.observed(violation=(0.6, -0.6))).headline


def test_a_page_has_every_part_in_order_and_quotes_the_fit(tmp_path):
    result = results.latent(cluster="school")
    before = dict(matplotlib.rcParams.copy())
    page = page_of(result, tmp_path)
    assert re.findall(r'<section id="(\w+)"', page) == [
        *("finding", "trust", "effects", "instrument", "measurement", "sensitivity"),
        *("methods", "rows", "warnings", "paragraph", "versions"),
    ]
    found, opening = row(result, "out", "med"), words(page[: page.index("<nav")])
    assert f"{found.estimate:.3f} per unit (95% interval {found.ci_lower:.3f} to {found.ci_upper:.3f})" in opening
    assert "The data cannot confirm the key assumption." in opening
    assert f"rapsem_bayes = {rb.__version__}" in page
    assert dict(matplotlib.rcParams.copy()) == before


@pytest.mark.parametrize(
    ("make", "pictures", "phrases"),
    [
        (results.weak, 6, ["The instrument is weak.", "read the robust set instead"]),
        (lambda: results.observed(n_boot=0), 3, ["no sensitivity analysis", "no latent variable"]),
        (lambda: results.observed(n_boot=2), 5, ["too few replicates"]),
        (
            results.with_posterior,
            7,
            ["4 chains of 500 draws", "direct_effect = (0.0, 0.05) and", "In 'bayes_iv', the prior on"],
        ),
        (results.without_rapsem, 2, ["RAPSEM was not among the methods", "[describe your method]"]),
        (lambda: results.without_rapsem(NO_INSTRUMENT, ("rapsem",)), 1, ["RAPSEM gave no result", "no conclusion"]),
        (results.large_model, 17, ["negative effect of 'm2' on 'y1'", "coefficient of 'treat[low]:m2' for 'y2'"]),
    ],
)
def test_every_kind_of_result_has_a_page_with_all_its_warnings(make, pictures, phrases, tmp_path):
    page = page_of(make(), tmp_path)
    assert page.count("<img") == pictures
    for phrase in (*phrases, *map(str, make().warnings)):
        assert phrase in words(page)
    assert not re.search(r"\bnan\b", words(page))


@pytest.mark.parametrize(
    ("keywords", "present", "absent"),
    [
        (
            {"cluster": "school"},
            ["resampling the 40 clusters of 'school'", "30 lacked some items", "separate confirmatory", "tau = 5"],
            ["imputed", "standardized", "parcels"],
        ),
        (
            {"impute": 2},
            ["imputed 2 times", "Rubin's rules", "standard errors came from 60 bootstrap replicates"],
            ["percentile", "lacked some items", "cluster"],
        ),
        (
            {"n_boot": 0, "tau": 0, "ridge": 0, "standardize": True, "measurement": "joint", "seed": 7},
            ["No standard errors", "no small-sample modification and no ridge", "one joint", "standardized", "seed 7"],
            ["bootstrap", "Anderson-Rubin"],
        ),
        ({"interval": "bayesian_bootstrap", "level": 0.9}, ["90% percentile", "reweighting rows"], ["resampling"]),
    ],
)
def test_the_methods_paragraph_says_what_was_done(keywords, present, absent):
    paragraph = methods_paragraph(results.latent(**keywords)._estimation)
    assert [each for each in (*present, "Morelli, Faleh and Brandt (arXiv:2509.23935)") if each not in paragraph] == []
    assert [each for each in absent if each in paragraph] == []


def test_the_paragraph_takes_no_credit_for_imputations_made_elsewhere():
    result = fit(OBSERVED_MODEL, [observed_trial(300, seed) for seed in (0, 1)], n_boot=0)
    paragraph = methods_paragraph(result._estimation)
    assert "2 imputed data sets [describe how they were imputed]" in paragraph
    assert "chained equations" not in paragraph


def test_a_saved_result_gives_the_same_page_and_no_other_file_is_overwritten(tmp_path, capsys):
    data, saved = tmp_path / "trial.csv", tmp_path / "fit.rapsem"
    observed_trial(300).to_csv(data)
    result = fit(OBSERVED_MODEL, data, n_boot=0)
    result.save(saved)
    kept = data.read_bytes(), saved.read_bytes()
    assert main(["report", str(saved), "--out", str(tmp_path / "again.html")]) == 0
    page = page_of(result, tmp_path)
    assert (tmp_path / "again.html").read_text(encoding="utf-8") == page
    assert "trial.csv" in page
    assert str(tmp_path) not in page
    with pytest.raises(rb.StorageError, match="is an input"):
        result.report(data)
    for source, target in ((saved, saved), (saved, data), (data, "x.html"), (tmp_path, "x.html")):
        assert main(["report", str(source), "--out", str(tmp_path / target)]) == 2
        assert capsys.readouterr().err.startswith("error: ")
    assert (data.read_bytes(), saved.read_bytes()) == kept
    assert {each.name for each in tmp_path.iterdir()} == {"trial.csv", "fit.rapsem", "again.html", "report.html"}


def test_a_study_page_names_the_method_that_fails_under_confounding(tmp_path):
    def broken(model, data, treatment):
        raise ValueError(results.MARKUP)

    definition = {
        "title": results.MARKUP,
        "replicates": 10,
        "methods": ["rapsem", "uncorrected"],
        "design": {"delta_u": [0.0, 0.5]},
        "options": {"n_boot": 50},
    }
    study = rb.run_study(definition, tmp_path / "study", workers=0, methods=[broken], figures=False)
    assert main(["report", str(study.folder), "--out", str(tmp_path / "study.html")]) == 0
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert "fell short of 95% coverage: uncorrected in 1 of 2 conditions." in page
    assert "20 of 60 fits failed." in page
    assert f"rapsem_bayes {rb.__version__} with seed" in page
    assert results.MARKUP in words(page)
    assert results.MARKUP not in page
    assert page.count("<figure>") > 0
    with pytest.raises(rb.OptionError, match="its own report"):
        rb.report_study(results.observed(), tmp_path / "study.html")


def test_a_slope_that_differs_by_arm_is_stated_for_the_arms_that_exist():
    data = observed_trial(4000, strength=(1.0, 0.0)).eval("y = y + 0.5 * treat * m").eval("treat = treat + 1")
    result = fit(OBSERVED_MODEL + " + treat:m", data, n_boot=100, control=1)
    first = next(findings.findings(result._estimation))
    slopes = result.effects().query("method == 'rapsem' and effect == 'mediator'")
    assert "no single figure" in first.headline
    for each, sentence in zip(slopes.itertuples(), first.sentences, strict=False):
        assert f"in arm {each.arm} is {each.estimate:.2f}"[:-1] in sentence


def test_a_stray_code_makes_the_opening_doubtful(tmp_path):
    data = observed_trial()
    data.loc[:2, "x2"] = -99
    result = fit(OBSERVED_MODEL, data, n_boot=100)
    assert next(findings.findings(result._estimation)).is_doubtful
    assert "Check this: the value -99" in words(page_of(result, tmp_path))


@pytest.mark.parametrize("second_outcome", ["", "z ~ treat + med + cov1 + cov2"])
def test_a_verdict_in_doubt_has_only_whole_sentences_that_follow_from_its_headline(second_outcome):
    trial = rb.simulate(2000, item_shift=0.3, items=6)
    result = fit(trial.model + second_outcome, trial.data.assign(z=rb.simulate(2000, seed=1).data["y1"]), n_boot=50)
    first = next(findings.findings(result._estimation))
    assert "No conclusion" in first.headline
    assert "that there is none" not in " ".join(first.sentences)
    assert not re.search(r"stands:(?! RAPSEM)", " ".join(str(result).split()))


def test_the_lowest_p_is_stated_as_the_table_shows_it():
    result = results.observed(n_boot=50)
    assert f"p cannot fall below {result.effects()['p_value'].min():.3f}." in str(result)


def test_the_model_and_the_options_on_a_page_repeat_a_fit_with_sites(tmp_path):
    trial = rb.simulate(600, sites=20, instruments="sites", moderators=0, theta_m=0.3)
    result = fit(trial.model, trial.data, strata="site", n_boot=0)
    page = page_of(result, tmp_path)
    assert "Data: strata = site\n" in words(page)
    again = fit(html.unescape(re.search(r"<pre>(.*)</pre>", page, re.DOTALL)[1]), trial.data, strata="site", n_boot=0)
    assert again.tidy().equals(result.tidy())
    assert "The instrument for 'med' was weak." in methods_paragraph(result._estimation)
