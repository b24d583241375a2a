"""Runs `riemannian_rtr.jax` in tests, where compiling takes far longer than solving."""

from functools import partial

import jax
import numpy as np

from riemannian_rtr.jax import describe

jit = partial(
    jax.jit,
    compiler_options={"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False},
)


def names(solution):
    return [describe(code)[0].name for code in np.ravel(solution.status)]


def stacked(trees):
    return jax.tree.map(lambda *parts: np.stack(parts), *trees)
