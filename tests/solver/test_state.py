"""The solver's state is replaced, and never changed."""

import dataclasses

import autograd.numpy as anp
import numpy as np
import pytest

from riemannian_rtr.manifolds import Euclidean
from riemannian_rtr.solver.options import OPTION_NAMES, Options
from riemannian_rtr.solver.outer import loop
from tests.support.models import certified


def test_the_options_have_a_frozen_field_for_each_keyword():
    options = Options.from_keywords({})
    assert set(OPTION_NAMES) <= {field.name for field in dataclasses.fields(options)}
    with pytest.raises(dataclasses.FrozenInstanceError):
        options.certify = False


def test_no_iterate_changes_during_a_run(monkeypatch):
    seen, decide = [], loop.decide

    def contents(here):
        return [np.copy(v) for v in (here.point, here.model.gradient, *(here.sample or ()))]

    def watching(here, *others):
        seen.append((here, contents(here)))
        return decide(here, *others)

    monkeypatch.setattr(loop, "decide", watching)
    certified(lambda x: anp.sum(anp.cos(x)), Euclidean(5), np.full(5, 0.1))
    assert any(here.sample for here, _ in seen)
    for here, before in seen:
        np.testing.assert_array_equal(contents(here), before)
