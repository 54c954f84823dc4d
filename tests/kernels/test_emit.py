import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import upo


@pytest.mark.parametrize("function", [np.sin, np.cos, np.exp, np.log, np.tanh])
@given(st.lists(st.floats() | st.floats(-800, 800), min_size=1, max_size=70))
def test_vector_functions_agree_with_libm_on_every_double(function, values):
    x = np.array(values)
    with np.errstate(all="ignore"):
        expected = function(x)
    atol = 3e-16 if function in (np.sin, np.cos) else 0
    np.testing.assert_allclose(upo.Map(function, (1, 2))(x[:, None])[:, 0], expected, 5e-16, atol)


@given(st.floats(-1e6, 1e6), st.sampled_from([1.0, 2 * math.pi, -3.0]))
def test_remainder_has_the_sign_of_the_modulus(x, modulus):
    y = upo.Map(lambda x, m: x % m, (0, 1), params={"m": modulus})(x).item()
    assert min(abs(y - x % modulus), abs(abs(y - x % modulus) - abs(modulus))) < 1e-9
