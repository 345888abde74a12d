"""Models as they come out of scripts, papers and other people's computers."""

import pytest

from rapsem_bayes import ModelError
from rapsem_bayes.model.parse import parse_model
from tests.model.test_syntax import PLAIN, parse


@pytest.mark.parametrize(
    "text",
    [
        *(PLAIN.replace("~", tilde) for tilde in "\u02dc\u223c\uff5e\u0303"),
        PLAIN.replace("=~", "= ~"),
        PLAIN.replace("\n", "\v").replace("m2", "m\u200b2").replace("+", "\uff0b").replace("m1", "1\u2217m1"),
        f"model <- '{PLAIN}'",
        f"'\n{PLAIN}'\n",
        f'library(lavaan) # it\'s needed\nd <- read.csv("~/my data.csv")\nm = "# the people\'s\n{PLAIN}"\nsem(m, d)',
        f"fit <- sem(model = '{PLAIN}', data = d)",
        f"model <- \u2018{PLAIN}\u2019",
        f"model <- \u2019{PLAIN}\u2019\nsummary(fit)",
        f'model = """{PLAIN}"""',
        "> model <- '" + PLAIN.replace("\n", "\n+ ") + "'",
        "model <- '" + PLAIN.replace("\n", "\\n") + "'",
        PLAIN + "m1 + m2 ~ i*1; y1 ~ 0*1; x ~ 1; med ~ 0*1; treat ~ 1",
        PLAIN.replace("~ treat + x", "~ factor(treat) + x"),
    ],
)
def test_one_model(text):
    assert parse(text) == parse(PLAIN)


def test_a_ligature_is_its_letters_unless_it_is_quoted():
    assert parse(PLAIN.replace("m2", "con\ufb01dent").replace("m3", '"\ufb01t\u2212"')).items[1:3] == (
        "confident",
        "\ufb01t\u2212",
    )


def test_a_script_keeps_its_line_numbers_and_its_options_are_pointed_out():
    with pytest.raises(ModelError, match="line 7: 'out z' has no operator"):
        parse(f"library(lavaan)\n\nmodel <- '{PLAIN}out z'")
    (note,) = parse(f"model <- '{PLAIN}'\nsem(model, d, sampling.weights = 'w')").notes
    assert "is not run. For its sampling.weights=, use weights=." in note
    assert parse(f"model <- '{PLAIN}'").notes == ()


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (f"a <- '{PLAIN}'\nb <- '{PLAIN}'", "2 models, which start on lines 1, 6"),
        (f"a <- paste0('{PLAIN}', covariates)", "from pieces"),
    ],
)
def test_a_script_that_leaves_the_model_open(script, message):
    with pytest.raises(ModelError, match=message):
        parse(script)


@pytest.mark.parametrize(
    ("modifier", "value"),
    [
        ("(1-0.8)*2.5", 0.5),
        ("((1 \u2212 0.8) * 2.5)", 0.5),
        ("1/4", 0.25),
        ("sqrt(0.25)", 0.5),
        ("(1 + -2^2)", -3),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("8/4/2", 1),
        ("(5-2-1)", 2),
        ("abs(log(exp(-2)))", 2),
        ("-1e-1", -0.1),
    ],
)
def test_constant_arithmetic_has_the_precedence_of_r(modifier, value):
    assert parse(PLAIN.replace("m2", f"{modifier}*m2")).loadings[1].fixed == pytest.approx(value)


def test_intercepts_are_noted_unless_they_restate_an_equation():
    assert "'m1', 'y1' does not change the estimates" in parse(PLAIN + "m1 ~ i*1; y1 ~ i*1").notes[0]
    assert parse(PLAIN + "out ~ 1").notes == ()


@pytest.mark.parametrize(("encoding", "name"), [("cp932", "表示"), ("cp1251", "тревога"), ("gbk", "焦虑")])
def test_a_model_file_in_the_encoding_of_the_data(tmp_path, encoding, name):
    path = tmp_path / "model.lav"
    path.write_bytes(PLAIN.replace("m2", name).encode(encoding))
    assert parse_model(path, "treat", encoding).items[1] == name
    path.write_bytes(PLAIN.replace("m2", name).encode())
    assert parse_model(path, "treat", encoding).items[1] == name


@pytest.mark.parametrize(
    ("content", "message"),
    [(PLAIN.replace("m2", "不安").encode("cp932"), "save the model as UTF-8"), (b"%PDF-1.7", "is a document")],
)
def test_a_model_file_that_cannot_be_read(tmp_path, content, message):
    (tmp_path / "model.lav").write_bytes(content)
    with pytest.raises(ModelError, match=message):
        parse(tmp_path / "model.lav")
