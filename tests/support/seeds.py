"""Shifts every seed of a solver by `SEED_SHIFT`, to show the tests that rest on a lucky one.

The data stay as they are, and one seed still repeats its run. `make test-seeds` sets the variable.
"""

import os
import sys

import numpy as np

SHIFT = int(os.environ.get("SEED_SHIFT", "0"))


def shift():
    """Change the seeds of the main solver, the applications and the diagnostics."""
    from riemannian_rtr.modeling.initial_point import generator

    def shifted(seed):
        return np.random.default_rng([SHIFT, *generator(seed).integers(2**32, size=4)])

    for name, module in sys.modules.copy().items():
        if name.startswith("riemannian_rtr") and vars(module).get("generator") is generator:
            module.generator = shifted


def shift_jax_keys():
    """Change the keys of the JAX function."""
    import jax

    from riemannian_rtr.jax import arguments

    checked = arguments.checked_key
    arguments.checked_key = lambda key: jax.random.fold_in(checked(key), SHIFT)
