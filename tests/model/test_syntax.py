import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rapsem_bayes import ModelError
from rapsem_bayes.model.parse import parse_model
from rapsem_bayes.model.render import to_lavaan

PLAIN = """med =~ m1 + m2 + m3
out =~ y1 + y2 + y3
med ~ treat + x + treat:x
out ~ treat + med + x
"""


def parse(text):
    return parse_model(text, "treat")


@pytest.mark.parametrize(
    "text",
    [
        "med =~ m1 + m2 + m3; out =~ y1 + y2 + y3;; med ~ treat + x + treat:x; out ~ treat + med + x;",
        PLAIN.replace("m3", "m3  # the mediator; three items\n! an old comment =~"),
        PLAIN.replace("m1 + ", "m1 +\n\n  # note\n  "),
        PLAIN.replace(" + y3", "\n  + y3").replace("med ~ ", "med ~\n"),
        PLAIN.replace(" + m3", "\nmed =~ m3").replace(" + med + x", "\nout ~ med + x"),
        PLAIN.replace("m1", "1*m1").replace("out ~", "out ~ 1 +"),
        PLAIN.replace("+ med +", "+ b*med +").replace("treat:x", "treat : x"),
        PLAIN.replace("m2", '"m2"').replace("y2", "`y2`"),
        PLAIN + "x ~~ x; out ~~ out",
        "\ufeff" + PLAIN.replace("\n", "\r\n").replace(" ", "\u00a0"),
    ],
)
def test_spellings_of_one_model(text):
    assert parse(text) == parse(PLAIN)


def test_roles():
    model = parse("a + b ~ treat + m + n + z\nn ~ treat + m + z + treat:z\nm ~ treat + x + treat:x\nx =~ x1 + x2 + x3")
    assert (model.mediators, model.outcomes) == (("m", "n"), ("a", "b"))
    assert (set(model.covariates), set(model.observed)) == ({"x", "z"}, {"z", "m", "n", "a", "b"})


@pytest.mark.parametrize(
    ("rhs", "expected"),
    [
        ("m1 + m2 + m3", [(1, None), (None, None), (None, None)]),
        ("NA*m1 + 1*m2 + -0.5*m3", [(None, None), (1, None), (-0.5, None)]),
        ("m1 + a*m2 + a*m3", [(1, None), (None, "a"), (None, "a")]),
        ("a*m1 + a*m2 + m3", [(1, "a"), (1, "a"), (None, None)]),
        ("NA*m1 + a*m1 + a*m2 + 2e-1*m3", [(None, "a"), (None, "a"), (0.2, None)]),
    ],
)
def test_modifiers(rhs, expected):
    model = parse(PLAIN.replace("m1 + m2 + m3", rhs))
    assert [(each.fixed, each.label) for each in model.loadings[:3]] == expected
    assert [each.fixed for each in parse(to_lavaan(model)).loadings] == [each.fixed for each in model.loadings]


def test_names_in_any_script_survive_rendering():
    model = parse(PLAIN.replace("m2", '"größe (cm)"').replace("m3", "आयु.1").replace("y2", "2nd") + "y1 ~~ 0.1*y3")
    assert model.items == ("m1", "größe (cm)", "आयु.1", "y1", "2nd", "y3")
    assert parse(to_lavaan(model)) == model


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ind := a*b", "'a' is no label"),
        ("p := q + 1; q := 2", "Define it before"),
        ("p := 1; p := 2", "already"),
        ("p := (1 + 2", "not closed"),
        ("p := 1 2", "out of place"),
        ("p := 2 *", "is missing"),
        ("p := system('ls')", r"'system\(...\)' is not supported"),
        ("p := " + "(" * 3000, "nested"),
        ("m1 ~~ 1 - 0.5*m1", "in parentheses"),
        ("m1 ~~ (1 - rel)*m1", "'rel'.*is no number"),
        ("m1 ~~ 1/0*m1", "not a finite number"),
        ("out ~ log(z)", "Compute it as a column"),
        ("out ~ z:factor(med)", "cannot be categorical"),
        ("med =~ factor(m4)", r"'factor\(m4\)' is not supported"),
        ("a == b", "'==' is not supported"),
        ("a > 0", "'>' is not supported"),
        ("f <~ m1 + m2", "'<~' is not supported"),
        ("m1 | t1", r"'\|' is not supported"),
        ("m1 ~*~ m1", r"'~\*~' is not supported"),
        ("group: 1", "'group:' blocks"),
        ("level: 2", "'level:' blocks"),
        ("med =~ start(1)*m4", r"'start\(...\)'"),
        ("med =~ c(a, b)*m4", r"'c\(...\)'"),
        ("out ~ __import__('os')", "not supported"),
        ("out ~ x^2", "x:x"),
        ("g =~ med + out", "higher-order"),
        ("out ~ 0.5*z", "fixing the regression coefficient of 'z'"),
        ("out ~ b*z + b*w", "label 'b' is used twice"),
        ("out ~ treat*z", "write 'treat:z'"),
        ("out ~ m1", "'m1' is an item"),
        ("m11 ~ 1", "used nowhere else.*Did you mean 'm1'"),
        ("z ~ 0*1 + med", "constraining the intercept of 'z'"),
        ("treat ~ x", "randomized"),
        ("out ~ med:med", "only one mediator"),
        ("out ~ x:x:x:x:x", "more than 4"),
        ("med ~ x:treat", "twice"),
        ("med =~ m2", "stated twice"),
        ("med ~~ out", "the method decides"),
        ("x ~~ 0*treat", "constraining"),
        ("m1 ~~ x", "only covary with another item"),
        ("m1 ~~ m22", "Did you mean 'm2'"),
        ("m1 ~~ -1*m1", "negative variance"),
        ("out ~ z +", "term is missing"),
        ("out ~ z w", "cannot read 'z w'"),
        ("out = z", "unexpected '='"),
        ("out ~ z - 1", "unexpected '-'"),
        ("out ~ z ~ w", "second operator"),
        ("out z", "no operator"),
        ('out ~ "z', "does not enclose"),
        ("med =~ NA*2*m4", "cannot all hold"),
    ],
)
def test_refused_by_name_and_line(line, message):
    with pytest.raises(ModelError, match=f"line 5: .*{message}"):
        parse(PLAIN + line)


def test_a_product_written_with_a_star_is_not_taken_for_a_label():
    with pytest.raises(ModelError, match="write 'x:z'"):
        parse(PLAIN + "out ~ x*z")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_model_files(tmp_path, encoding):
    path = tmp_path / "model.lav"
    path.write_bytes(PLAIN.replace("m2", "größe").replace("\n", "\r\n").encode(encoding))
    assert parse(path).items[1] == "größe"


@pytest.mark.parametrize(
    ("model", "message"),
    [("# nothing", "is empty"), ("model.lav", "pass Path"), ("y ~ treat + x", "no mediator"), (None, "lavaan text")],
)
def test_no_model(model, message):
    with pytest.raises(ModelError, match=message):
        parse(model)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    st.lists(
        st.sampled_from([*"~=*+:;()'\"#\n 1", "=~", "~~", "NA", "med", "m1", "x", "treat", ":=", "-", "^", "factor"]),
        max_size=10,
    )
)
def test_any_text_gives_a_model_that_renders_or_a_model_error(pieces):
    try:
        model = parse(PLAIN + " ".join(pieces))
    except ModelError as error:
        assert "model" in str(error)
    else:
        assert parse(to_lavaan(model)).equations == model.equations
