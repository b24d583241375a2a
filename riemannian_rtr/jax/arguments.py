"""The arguments of a compiled solve, checked as far as their shapes and static values allow."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..api import KEYWORDS
from ..arrays.jax import JaxLibrary, usual_promotion
from ..arrays.trees import map_leaves
from ..arrays.types import Array, Point, PointOperator
from ..derivatives.fallback import described
from ..derivatives.given import require_function
from ..derivatives.jax import ERRORS
from ..derivatives.jax.forms import FORWARD_MODE, REVERSE_MODE, Form
from ..manifolds.shared.geometry import as_tuples
from ..modeling.containers import StartingPoint, flattened_start, geometry_for
from ..modeling.initial_point import naming_the_start
from ..modeling.x_scale import blockwise_sizes
from ..solver.options import Options
from ..validation import one_of, refuse_unknown
from .model import Problem
from .tracing import Traced, trace
from .vectors import placed_like, precision

_TOLERANCES = ("gradient_tolerance", "curvature_tolerance", "failure_probability")
_LIMITS = ("max_iterations", "max_inner_iterations", "max_certificate_iterations")
_OPTIONS = (*_TOLERANCES, *_LIMITS, "x_scale")
_is_traced = JaxLibrary().is_traced
_FORMS = {"reverse": REVERSE_MODE, "forward": FORWARD_MODE}
_REMEDIES = {
    "reverse": (
        'For a lax.while_loop, pass autodiff="forward". With diffrax, also give diffeqsolve '
        "adjoint=diffrax.ForwardMode()."
    ),
    "forward": (
        'For a custom_vjp, pass autodiff="reverse". With diffrax, give diffeqsolve '
        "adjoint=diffrax.ForwardMode()."
    ),
}
_NUMERIC = jax.Array, np.ndarray, np.generic, int, float, complex
_INSTEAD = {"seed": " Pass key=jax.random.key(seed)."}


def checked_start(manifold: Any, x0: Any) -> StartingPoint:
    """The start as plain tuples of JAX arrays. Whether it is on the manifold shows in the run."""
    geometry = geometry_for(manifold, x0)
    if x0 is None:
        raise TypeError("x0 is needed. manifold.random_point(rng) gives one.")
    with naming_the_start("x0", geometry):
        start = flattened_start(geometry, x0)
    return start._replace(point=map_leaves(jnp.asarray, start.point))


def checked_options(keywords: Mapping[str, Any], start: StartingPoint) -> Options:
    """The options with their defaults. A traced value is taken as it is."""
    for name in keywords:
        if name in KEYWORDS and name not in _OPTIONS:
            remedy = _INSTEAD.get(name, " riemannian_rtr.minimize has it.")
            raise TypeError(f"riemannian_rtr.jax.minimize does not take {name!r}.{remedy}")
    refuse_unknown(keywords, (*_OPTIONS, "args", "key", "preconditioner", "has_aux", "autodiff"))
    traced = {name: value for name, value in keywords.items() if _is_traced(value)}
    static = {name: value for name, value in keywords.items() if name not in traced}
    options = Options.from_keywords(static, dim=start.geometry.dim)
    values = vars(options) | {name: min(vars(options)[name], 2**31 - 1) for name in _LIMITS}
    values |= lax.stop_gradient(traced)

    dtypes = dict.fromkeys(_TOLERANCES, precision(start.point).dtype) | dict.fromkeys(_LIMITS, "i4")
    arrays = {n: jnp.asarray(values[n], t) for n, t in dtypes.items() if values[n] is not None}
    sizes = (
        1.0 if values["x_scale"] is None else start.structure.flatten(values["x_scale"], "x_scale")
    )
    x_scale = blockwise_sizes(sizes, start.geometry.euclidean_parts(), start.point)
    return options.replaced(**arrays, x_scale=x_scale)


def checked_key(key: Any) -> Array:
    """A key of either of JAX's kinds."""
    key = jax.random.key(0) if key is None else key
    dtype = getattr(key, "dtype", None)
    if dtype is None or not (dtype == jnp.uint32 or jnp.issubdtype(dtype, jax.dtypes.prng_key)):
        raise TypeError(f"key must be a JAX key, such as jax.random.key(0), not {key!r}.")
    return key


def checked_form(autodiff: Any) -> Form:
    """How the gradient and the Hessian products are formed."""
    return _FORMS[one_of(*_FORMS)("autodiff", autodiff)]


def traced_cost(
    cost: Callable[..., Any], args: Any, has_aux: bool, start: StartingPoint, key: Array
) -> tuple[Traced, Traced, Point]:
    """The cost and its auxiliary output as functions of the point alone; and the point.

    `args` is among their data. In a sharded batch, a start that all members share moves to the
    devices of the cost and the key.
    """
    x, structure = start.point, start.structure
    require_function("cost", cost)
    if not isinstance(args, tuple | list):
        raise TypeError(f"args must be a tuple, as in args=(A,), not a {type(args).__name__}.")

    def both(y: Point) -> tuple[Array, Any]:
        result, aux = _value_and_aux(cost(structure.unflatten(y), *args), has_aux)
        return result.reshape(()).astype(precision(x).dtype), aux

    value, aux = trace("cost", both, x).parts()
    if not _is_traced((value.data, key)):
        return value, aux, x
    with usual_promotion():
        x = placed_like(value.given(value.data)(x) + jax.random.uniform(key), x)
    if map_leaves(jax.typeof, x) != map_leaves(jax.typeof, start.point):
        value, aux = trace("cost", both, x).parts()
    return value, aux, x


def _value_and_aux(output: Any, has_aux: bool) -> tuple[Array, Any]:
    is_pair = isinstance(output, tuple | list) and len(output) == 2
    if is_pair != has_aux:
        raise ValueError(
            "cost must return a pair (value, aux), since has_aux=True."
            if has_aux
            else "cost must return a real number. For a pair (value, aux), pass has_aux=True."
        )
    value, aux = output if has_aux else (output, None)
    value = jnp.asarray(value)
    if value.size != 1 or jnp.iscomplexobj(value):
        raise ValueError(f"cost must return a real number, not {jax.typeof(value)}.")
    if others := [leaf for leaf in jax.tree.leaves(aux) if not isinstance(leaf, _NUMERIC)]:
        raise TypeError(f"cost must return only arrays and numbers in aux, not {others[0]!r}.")
    return value, aux


@contextmanager
def needing_two_derivatives(problem: Problem, x: Point) -> Iterator[None]:
    """If tracing the solve fails since the cost has no second derivative, say what to do."""
    try:
        yield
    except ERRORS:
        try:
            jax.eval_shape(lambda x: problem.linearized(x)[1](x), x)
        except ERRORS as error:
            mode = next(name for name, form in _FORMS.items() if form is problem.form)
            raise TypeError(
                f"cost cannot be differentiated twice in {mode} mode. {_REMEDIES[mode]} Or use "
                f"riemannian_rtr.minimize, which needs only a gradient. ({described(error)})"
            ) from error
        raise


def traced_preconditioner(preconditioner: Any, start: StartingPoint) -> PointOperator | None:
    """The preconditioner on plain tuples. The solution does not depend on its data."""
    if preconditioner is None:
        return None
    require_function("preconditioner", preconditioner)
    function = start.structure.of_vectors(preconditioner, "preconditioner")
    zero = trace("manifold", lambda x: start.geometry.at(x).zero(), start.point).output
    traced = trace("preconditioner", lambda x, v: as_tuples(function(x, v)), start.point, zero)
    shapes, expected = (map_leaves(jnp.shape, tree) for tree in (traced.output, zero))
    if shapes != expected:
        raise ValueError(f"preconditioner must return the shape {expected}, not {shapes}.")
    return traced.given(lax.stop_gradient(traced.data))
