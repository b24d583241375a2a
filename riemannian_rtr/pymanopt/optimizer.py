"""The solver as a Pymanopt optimizer."""

import copy
import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import pymanopt.optimizers
from pymanopt.optimizers.optimizer import Optimizer

from ..arrays import blas
from ..constraints.constraint import Limits, limits_of
from ..entry.aliases import translate
from ..entry.solve import solve
from ..modeling.initial_point import check_seed
from ..solver.options import DEFAULTS, LEAST_MAX_ITERATIONS, checked
from ..validation import COUNT, NON_NEGATIVE, flag
from ..warning import warn
from . import private
from .adapter import from_pymanopt
from .conventions import Containers, in_the_precision_of_the_data, start_and_seed, without_names
from .derivatives import derivatives_of, may_be_miswritten, of_tangent
from .observer import Observer
from .result import RandomizedTrustRegionsResult

_ALIASES = {
    "miniter": "min_iterations",
    "kappa": "residual_linear",
    "theta": "residual_exponent",
    "rho_prime": "accept_ratio",
    "rho_regularization": "ratio_regularization",
    "min_gradient_norm": "gradient_tolerance",
    "mininner": "min_inner_iterations",
    "maxinner": "max_inner_iterations",
    "Delta_bar": "max_radius",
    "Delta0": "initial_radius",
}
_OWN = (
    "use_rand",
    "min_step_size",
    "max_cost_evaluations",
    "verbosity",
    "log_verbosity",
    "seed",
    "jit",
)
_LIMITS = ("bounds", "constraints", "constraint_tolerance")


def _attribute(theirs: str, default: float | None = None) -> property:
    """An option that `TrustRegions` holds as an attribute, to be read or set between runs."""
    ours = _ALIASES.get(theirs, theirs)

    def write(self: Any, value: Any) -> None:
        self._options = self._options | {ours: checked(ours, value, theirs)}

    def read(self: Any) -> Any:
        return self._options.get(ours, default or DEFAULTS[ours])

    return property(read, write, doc=f"The option `{ours}`, which may be set between runs.")


class RandomizedTrustRegions(pymanopt.optimizers.TrustRegions):  # type: ignore[misc]
    """A replacement for `pymanopt.optimizers.TrustRegions` that escapes saddle points.

    It takes the arguments of `TrustRegions` and of its base class, in the same order. "Our"
    names are options of `riemannian_rtr.minimize`, which describes them and their defaults.

    Parameters
    ----------
    miniter : int, optional
        Our `min_iterations`. It applies only with ``certify=False``.
    kappa : float, optional
        Our `residual_linear`.
    theta : float, optional
        Our `residual_exponent`.
    rho_prime : float, optional
        Our `accept_ratio`.
    use_rand : bool, optional
        Ignored, since the method is randomized. For the classical one, pass
        ``subproblem="tcg"``.
    rho_regularization : float, optional
        Our `ratio_regularization`.
    max_time : float, default 1000
        The limit in seconds of wall-clock time.
    max_iterations : int, optional
        The most trust-region iterations. The default is 10·dim, and at least Pymanopt's 1000.
    min_gradient_norm : float, optional
        Our `gradient_tolerance`, whose default follows the units of the problem.
    min_step_size, max_cost_evaluations : optional
        Limits that apply only if given, since `TrustRegions` never applies its defaults. The
        status is then `CALLBACK`, and the message names the limit.
    verbosity : int, default 2
        0 is silent, 1 prints the outcome, and 2 a row for each iteration.
    log_verbosity : int, default 0
        1 fills ``result.log["iterations"]`` in Pymanopt's layout.
    seed : int or numpy.random.Generator, optional
        With a seed, NumPy's global random state is untouched. Without, `numpy.random.seed`
        repeats the run.
    jit : bool, default True
        Whether JAX may compile the cost. Pass False for a cost with side effects.
    **options
        `bounds`, `constraints`, `constraint_tolerance` and every option of
        `riemannian_rtr.minimize`. A constraint takes the whole point, and is written in the
        cost's library.

    Examples
    --------
    >>> import autograd.numpy as np
    >>> import pymanopt
    >>> from riemannian_rtr.pymanopt import RandomizedTrustRegions
    >>> A, sphere = np.diag([1.0, 2.0, 3.0]), pymanopt.manifolds.Sphere(3)
    >>> cost = pymanopt.function.autograd(sphere)(lambda x: x @ A @ x)
    >>> optimizer = RandomizedTrustRegions(verbosity=0, seed=0)
    >>> result = optimizer.run(pymanopt.Problem(sphere, cost), initial_point=np.eye(3)[1])
    >>> result.success, f"{result.cost:.6f}"
    (True, '1.000000')
    """

    miniter = _attribute("miniter")
    kappa = _attribute("kappa")
    theta = _attribute("theta")
    rho_prime = _attribute("rho_prime")
    rho_regularization = _attribute("rho_regularization")
    _max_time = _attribute("max_time")
    _max_iterations = _attribute("max_iterations", default=LEAST_MAX_ITERATIONS)
    _min_gradient_norm = _attribute("min_gradient_norm", default=1e-6)
    _jit = True
    _limits: Mapping[str, Any] = MappingProxyType({})

    def __init__(
        self,
        miniter: int | None = None,
        kappa: float | None = None,
        theta: float | None = None,
        rho_prime: float | None = None,
        use_rand: bool = False,
        rho_regularization: float | None = None,
        max_time: float = 1000,
        max_iterations: int | None = None,
        min_gradient_norm: float | None = None,
        min_step_size: float | None = None,
        max_cost_evaluations: int | None = None,
        verbosity: int = 2,
        log_verbosity: int = 0,
        *,
        seed: int | np.random.Generator | None = None,
        jit: bool = True,
        **options: Any,
    ) -> None:
        theirs = {
            "miniter": miniter,
            "kappa": kappa,
            "theta": theta,
            "rho_prime": rho_prime,
            "rho_regularization": rho_regularization,
            "max_time": max_time,
            "max_iterations": max_iterations,
            "min_gradient_norm": min_gradient_norm,
        }
        self._limits = {name: options.pop(name) for name in _LIMITS if name in options}
        given = translate(theirs | options, _ALIASES, (*_OWN, *_LIMITS))
        check_seed(seed)
        self._seed, self._jit, self.use_rand = seed, flag("jit", jit), use_rand
        # TrustRegions accepts these two limits but never applies them. So they apply only if given.
        step = 0 if min_step_size is None else min_step_size
        evaluations = math.inf if max_cost_evaluations is None else max_cost_evaluations
        self._options: dict[str, Any] = {}
        Optimizer.__init__(
            self,
            min_step_size=NON_NEGATIVE("min_step_size", step),
            max_cost_evaluations=COUNT("max_cost_evaluations", evaluations),
            verbosity=verbosity,
            log_verbosity=log_verbosity,
        )
        self._options = given  # in place of the base class's defaults, which are absolute

    def run(
        self,
        problem: Any,
        *,
        initial_point: Any = None,
        mininner: int | None = None,
        maxinner: int | None = None,
        Delta_bar: float | None = None,
        Delta0: float | None = None,
        **options: Any,
    ) -> RandomizedTrustRegionsResult:
        """Solve a Pymanopt problem.

        Parameters
        ----------
        problem : pymanopt.Problem
            With any backend and any form of derivatives. It is left as it was.
        initial_point : point, optional
            The start, by default a random point. One off the manifold is moved onto it, with a
            warning.
        mininner : int, optional
            Our `min_inner_iterations`. With 1 a step may take one product; `TrustRegions` then
            takes two.
        maxinner : int, optional
            Our `max_inner_iterations`.
        Delta_bar : float, optional
            Our `max_radius`. By default there is no limit on a manifold that is not compact.
        Delta0 : float, optional
            Our `initial_radius`.
        **options
            `seed`, `jit` and the constructor's further options, for this run alone.

        Returns
        -------
        RandomizedTrustRegionsResult
            Pymanopt's result, with `success` and the certificate.
        """
        if not (hasattr(problem, "manifold") and hasattr(problem, "cost")):
            raise TypeError(f"problem must be a pymanopt.Problem, not {problem!r}.")
        seed = options.pop("seed", self._seed)
        jit = flag("jit", options.pop("jit", self._jit))
        stated = [options.pop(name, self._limits.get(name)) for name in _LIMITS]
        ingredients = private.ingredients(problem)
        limits = limits_of(*stated, jit=jit, library=ingredients.backend if ingredients else None)
        theirs = {
            "mininner": mininner,
            "maxinner": maxinner,
            "Delta_bar": Delta_bar,
            "Delta0": Delta0,
        }
        keywords = self._options | translate(
            theirs | options, _ALIASES, ("initial_point", "seed", "jit", *_LIMITS)
        )
        if Delta_bar is not None and math.isfinite(Delta_bar):
            keywords.setdefault("initial_radius", Delta_bar / 8)
        keywords.setdefault("verbose", self._verbosity >= 2)
        # The log lives on the optimizer, so each run works on its own copy.
        worker = copy.copy(self)
        arguments = problem, ingredients, initial_point, keywords, seed, jit, limits
        result = worker._run(*arguments, self._own_check())  # noqa: SLF001 (of this same class)
        self._log = result.log
        return result

    def _own_check(self) -> Any:
        check = self._check_stopping_criterion
        inherited = getattr(check, "__func__", None) is vars(Optimizer)["_check_stopping_criterion"]
        return None if inherited else check

    def _run(
        self,
        problem: Any,
        ingredients: private.Ingredients | None,
        x0: Any,
        keywords: dict[str, Any],
        seed: Any,
        jit: bool,
        limits: Limits | None,
        own_check: Any,
    ) -> RandomizedTrustRegionsResult:
        containers, self._options = Containers(problem.manifold), keywords
        observer = Observer(
            containers=containers,
            log=self._add_log_entry if self._log_verbosity >= 1 else None,
            callback=keywords.pop("callback", None),
            own_check=own_check,
            min_gradient_norm=self._min_gradient_norm,
            min_step_size=self._min_step_size,
            max_cost_evaluations=self._max_cost_evaluations,
        )
        self._initialize_log(optimizer_parameters=dict(keywords))
        manifold = from_pymanopt(problem.manifold)
        if seed is None:
            x0, seed = start_and_seed(problem.manifold, x0)
        if x0 is not None:
            x0 = in_the_precision_of_the_data(problem, containers, without_names(x0))
        if self._verbosity >= 1:
            print("Optimizing...")
        with blas.threads_allowed(not ingredients or ingredients.backend not in ("jax", "torch")):
            result = solve(
                lambda like, _: derivatives_of(problem, ingredients, containers, like, jit),
                manifold,
                x0,
                preconditioner=of_tangent(private.preconditioner(problem), containers),
                seed=seed,
                keywords={**keywords, "callback": observer if observer.is_needed else None},
                x0_name="initial_point",
                limits=limits,
                on_moving=warn,
                on_rescaling=warn if may_be_miswritten(ingredients) else None,
            )
        result, criterion = observer.explained(result)
        if self._verbosity >= 1 and not keywords["verbose"]:
            print(criterion)
        steps = [row.step_norm for row in result.history if row.accepted]
        fields = {
            "point": containers.point(result.point),
            "cost": np.float64(result.cost),
            "iterations": result.iterations,
            "stopping_criterion": criterion,
            "time": result.time,
            "cost_evaluations": result.cost_evaluations,
            "step_size": steps[-1] if steps else None,
            "gradient_norm": np.float64(result.gradient_norm),
            "log": self._log,
        }
        return RandomizedTrustRegionsResult(**fields, full_result=result)


def register() -> None:
    """Add `RandomizedTrustRegions` to `pymanopt.optimizers` and to its `OPTIMIZERS` list.

    An import alone changes nothing in Pymanopt. Calling this twice is harmless.
    """
    name = RandomizedTrustRegions.__name__
    setattr(pymanopt.optimizers, name, RandomizedTrustRegions)
    for names in (pymanopt.optimizers.OPTIMIZERS, pymanopt.optimizers.__all__):
        if name not in names:
            names.append(name)
