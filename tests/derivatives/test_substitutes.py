"""Where autograd lacks a rule, the error names the function and a substitute that works."""

import re

import autograd.numpy as anp
import numpy as np
import pytest

import riemannian_rtr as rtr
from riemannian_rtr.derivatives.autograd.substitutes import SUBSTITUTES
from riemannian_rtr.diagnostics import check_hessian
from riemannian_rtr.manifolds import Euclidean

START = np.random.default_rng(0).uniform(0.5, 1, (2, 3, 3))


def cost_of(code):
    is_complex = re.search("conj|real|imag|vdot|vecdot", code)

    def cost(S):
        names = {"np": anp, "n": 3, "S": S, "A": S[0] @ S[0].T + np.eye(3)}
        names |= {"x": S[1, 0] + 1j * S[1, 1] if is_complex else S[1, 0]}
        *before, last = code.split("; ")
        exec("\n".join(before), names)
        return anp.sum(anp.real(anp.exp(eval(last, names | {"y": S[1, 2]}) * (1 + 1j) / 99)))

    return cost


@pytest.mark.parametrize("name", SUBSTITUTES)
def test_the_error_names_the_function_and_its_substitute(name):
    call, substitute = SUBSTITUTES[name]
    with pytest.raises(TypeError, match=rf"`\.?{name}`.*{re.escape(substitute)}") as caught:
        rtr.minimize(cost_of(call), Euclidean(2, 3, 3), START, seed=0)
    assert "plain numpy" not in str(caught.value)


@pytest.mark.parametrize("name", SUBSTITUTES)
def test_a_substitute_has_the_same_value_and_two_derivatives(name):
    call, substitute = map(cost_of, SUBSTITUTES[name])
    assert substitute(START) == pytest.approx(call(START))
    assert check_hessian(substitute, Euclidean(2, 3, 3), START, seed=0).passed


@pytest.mark.parametrize("code", ["np.cumprod(x)", "np.sort(A)", "np.linalg.qr(A)[1]", "x.view()"])
def test_a_function_without_a_substitute_is_named_too(code):
    name = re.search(r"(\w+)\(", code)[1]
    with pytest.raises(TypeError, match=rf"`\.?{name}`.*other functions of autograd"):
        rtr.minimize(cost_of(code), Euclidean(2, 3, 3), START, seed=0)


def test_plain_numpy_is_still_told_to_change_its_import():
    with pytest.raises(TypeError, match="in place of plain numpy"):
        rtr.minimize(lambda A: np.linalg.eigvalsh(A)[0], Euclidean(3, 3), START[0], seed=0)
