import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bits_cli.errors import InputError
from bits_cli.inputs.expressions import Expression


@pytest.mark.parametrize(
    ("text", "value"),
    [("n*log(n)/p", math.log(100) / 4), ("n/p^2", 1 / 1600), ("sqrt(p) - -1", 21), ("2^3^2", 512), (" 1e-3 ", 0.001)],
)
def test_values(text, value):
    assert Expression("--lambda", text).value(100, 400) == pytest.approx(value)


@given(st.text("np019.e+-*/^() ,_[]'\0jlogsqrt", max_size=12))
def test_any_text_is_a_positive_number_or_refused(text):
    try:
        assert 0 < Expression("--lambda", text).value(100, 400) < math.inf
    except InputError as error:
        assert "--lambda" in str(error)


@pytest.mark.parametrize("text", ["n.real", "exp(1)", "True", "(" * 150 + "1" + ")" * 150, "(-8)^0.5", "n if p else 1"])
def test_python_is_not_arithmetic(text):
    with pytest.raises(InputError):
        Expression("--lambda", text)
