import inspect
import json
import subprocess
import sys

import pytest

import rapsem_bayes as rb
from rapsem_bayes.cli import main
from rapsem_bayes.cli.main import build_parser
from tests.cases import REFERENCE
from tests.support import case, fit

COMMANDS = build_parser()._subparsers._group_actions[0].choices


def arguments(name, *flags, command="fit", data=None):
    folder = REFERENCE / name
    return [
        command,
        str(data or folder / "data.csv"),
        "--model",
        str(folder / "model.lav"),
        "--treatment",
        "treat",
        *flags,
    ]


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_json_is_the_result_and_nothing_else(capsys):
    assert main(arguments("heywood", "--json", "--n-boot", "0", "--standardize", "--tau", "3", "--level", "0.9")) == 0
    printed = capsys.readouterr()
    ours, expected = strict_json(printed.out), fit(*case("heywood"), n_boot=0, standardize=True, tau=3, level=0.9)
    assert ours == expected.to_dict()
    assert (ours["format_version"], ours["n_used"], ours["warnings"][0]["code"]) == (1, 150, "boundary")
    assert list(ours["estimates"][0]) == list(expected.tidy())
    assert "warning: the residual variance of 'y2'" in printed.err


@pytest.mark.parametrize(("command", "function"), [("fit", rb.fit), ("compare", rb.fit), ("compare", rb.compare)])
def test_every_keyword_has_a_flag(command, function):
    keywords = {name for name, each in inspect.signature(function).parameters.items() if each.kind == each.KEYWORD_ONLY}
    assert {f"--{name.replace('_', '-')}" for name in keywords} <= set(COMMANDS[command]._option_string_actions)


def test_flags_with_lists(tmp_path, capsys):
    model, data = case("likert_reversed")
    data.loc[:9, "m2"], data.loc[10:19, "y1"] = -99, -98
    data.to_csv(tmp_path / "data.csv", index=False)
    keywords = {"missing": [-99, -98], "parcels": {"out": 3, "cov1": [["a1", "a2"], ["a3", "a4"]]}, "n_boot": 0}
    for missing in (
        ["--missing=-99,-98"],
        ["--missing", "-99", "--missing", "-98"],
        ["--missing", "-99,-98"],
        ["--missing", "m2=-99", "--missing", "y1=-98"],
    ):
        flags = [*missing, "--parcels", "out=3", "--parcels", "cov1=a1+a2,a3+a4", "--n_boot", "0", "--json"]
        assert main(arguments("likert_reversed", *flags, data=tmp_path / "data.csv")) == 0
        assert strict_json(capsys.readouterr().out)["estimates"] == fit(model, data, **keywords).to_dict()["estimates"]


def test_compare_saves_and_reports(tmp_path, capsys):
    flags = [
        "--methods",
        "rapsem,multigroup",
        "--save",
        str(tmp_path / "r.rapsem"),
        "--report",
        str(tmp_path / "r.html"),
    ]
    assert main(arguments("paper_joint", *flags, command="compare")) == 0
    assert capsys.readouterr().out.strip() == str(rb.load(tmp_path / "r.rapsem"))
    assert "multigroup" in (tmp_path / "r.html").read_text()


def test_sensitivity_as_json(capsys):
    assert main(arguments("paper", "--sensitivity", "--json")) == 0
    checks = {each["name"]: each for each in strict_json(capsys.readouterr().out)["sensitivity"]}
    assert checks["exclusion"]["values"] == fit(*case("paper")).sensitivity()["exclusion"].values


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--treatment", "treta"], "Did you mean 'treat'"),
        (["--model", "absent.lav"], "cannot read the model file"),
        (["--level", "95"], "level must lie between 0 and 1"),
        (["--cluster", "school"], "'school' is not a column"),
        (["--parcels", "out"], "--parcels takes"),
        (["--report", str(REFERENCE / "paper" / "data.csv")], "will not overwrite"),
        (["--save", "no/such/folder/fit.rapsem"], "does not exist"),
        (["--sensitivity", "--n-boot", "0"], "n_boot=0"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_two(flags, message, capsys):
    assert main(arguments("paper", *flags)) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert printed.err.startswith("error: ")
    assert message in printed.err


@pytest.mark.parametrize("command", COMMANDS)
def test_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: rapsem {command}" in capsys.readouterr().out


def test_demo_shows_a_false_mediator_that_rapsem_avoids(capsys):
    assert main(["demo"]) == 0
    line = next(line for line in capsys.readouterr().out.splitlines() if line.strip().startswith("mediator  "))
    truth, _, naive_lower, _, _, lower, upper = (float(each.strip("[],")) for each in line.split()[1:])
    assert lower < truth < upper < naive_lower


def test_a_default_fit_loads_nothing_heavy():
    heavy = ("pymc", "pytensor", "semopy", "dask", "distributed", "matplotlib", "sklearn", "arviz", "scipy.stats")
    script = (
        f"import sys; from rapsem_bayes.cli import main; assert main({arguments('paper')!r}) == 0; "
        f"print([name for name in {heavy!r} if name in sys.modules])"
    )
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert output.stdout.splitlines()[-1] == "[]"
    assert output.stderr == ""


def test_progress_bar_only_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr("rapsem_bayes.progress.QUIET_SECONDS", 0)
    main(arguments("paper"))
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    main(arguments("paper"))
    assert "bootstrap" in capsys.readouterr().err
