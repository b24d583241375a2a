"""The problem that the solver sees. `solver.problem.Problem` describes its members."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..arrays import NUMPY, library_of
from ..arrays.trees import leaves
from ..arrays.types import Operator, Point, PointOperator, Vector
from ..arrays.vectors import vectors_like
from ..cached import cached
from ..derivatives import Derivatives, Source
from ..derivatives.source import GaussNewton, MatrixProduct, NoSecondDerivative
from ..manifolds.product import has_frobenius_metric
from ..manifolds.shared.geometry import Geometry
from ..manifolds.shared.tangent_space import TangentSpace
from ..solver.box import Box
from ..solver.clock import Clock, Processes
from ..solver.model import Differences, LocalModel, safe_norm
from ..solver.probes import evaluate_or
from ..solver.problem import SMALL_DIM, EuclideanStep
from .containers import StartingPoint
from .device import DeviceGeometry
from .differences import GradientDifferences
from .euclidean_steps import euclidean_gradient, euclidean_steps
from .exact_hessian import exact_hessian, on_tangent_space
from .factor_metrics import FactorMetrics
from .initial_point import zero_vector
from .inside import difference_inside, extrapolated
from .oracle import Gradients, Oracle
from .retraction import Retraction


class ManifoldProblem:
    def __init__(
        self,
        start: StartingPoint,
        source: Source,
        preconditioner: PointOperator | None = None,
        box: Box | None = None,
    ) -> None:
        self.box = box
        geometry, like, structure = start
        self.unflatten: Callable[[Point], Point] = structure.unflatten
        preconditioner = preconditioner and structure.of_vectors(preconditioner, "preconditioner")
        self.points = vectors_like(like)
        self.tangents = vectors_like(zero_vector(geometry, like))
        self.oracle = Oracle(partial(source, like, structure), self.points, self.tangents)
        self._arrays = library_of(leaves(like)[0])
        self._is_real_and_local = not any(
            self._arrays.is_complex(a) or self._arrays.spans_processes(a)
            for a in leaves(like)
            if hasattr(a, "dtype")
        )
        self._use(geometry, preconditioner)
        self.largest = self.points.largest
        self.processes = Processes(like)
        self.clock = Clock(self.processes)
        self.hessian_products = self.factorizations = 0

    @cached
    def eps(self) -> float:
        return max(self.points.eps, self.derivatives.eps)

    def _use(self, geometry: Geometry, preconditioner: PointOperator | None) -> None:
        self.geometry, self._preconditioner = geometry, preconditioner
        self.compact, self.typical_distance = geometry.compact, geometry.typical_distance
        self.dim, self.layout = geometry.dim, geometry.euclidean_parts()
        self.is_flat = all(leaves(self.layout))
        self.is_small = self._is_real_and_local and self.dim <= SMALL_DIM and self.is_flat
        self.is_built_in, self.is_preconditioned = geometry.built_in, preconditioner is not None
        self.metric_is_unbounded = geometry.metric_is_unbounded
        self._retraction = Retraction(
            geometry, self.oracle, self.box, self._arrays.numerical_errors
        )
        self._device = None if self._arrays is NUMPY else DeviceGeometry(geometry, self._arrays)

    @property
    def members(self) -> Any:
        return self.geometry.members()

    def has_factor_space(self) -> bool:
        """Whether the manifold and the derivatives allow the Euclidean metric of the factors."""
        given = self.derivatives
        is_riemannian = given.riemannian_gradient or given.riemannian_hessian
        return not is_riemannian and self.geometry.factor_space() is not None

    def switch_to_factor_space(self) -> None:
        """Go on in that metric, which a preconditioner would not fit."""
        self._use(Geometry(self.geometry.factor_space()), preconditioner=None)

    def cost(self, x: Point) -> float:
        return self.oracle.cost(x)

    def try_step(self, x: Point, v: Vector) -> tuple[Point, float]:
        return self._retraction.try_step(x, v)

    @property
    def cost_evaluations(self) -> int:
        return self.oracle.cost_evaluations

    @property
    def gradient_evaluations(self) -> int:
        return self.oracle.gradient_evaluations

    @property
    def derivatives(self) -> Derivatives:
        return self.oracle.derivatives

    def size(self, x: Point) -> float:
        norm = self.points.norm(x)
        return norm if norm < math.inf else safe_norm(self.points.dot, self.points, x)

    def euclidean_gradient_norm(self, x: Point, model: LocalModel) -> float:
        if not self.metric_is_unbounded:
            return model.gradient_norm
        return self.size(euclidean_gradient(self.geometry, x, model))

    def probe(self, x: Point, v: Vector) -> float:
        def cost(step: Vector) -> float:
            return evaluate_or(lambda: self.try_step(x, step)[1], math.inf)

        if self.box is None:
            return cost(v)
        return extrapolated(cost, self.box.around(x), self.tangents, v)

    def euclidean_steps(self, x: Point, model: LocalModel, least: float) -> Iterator[EuclideanStep]:
        return euclidean_steps(self.geometry, self._retraction, x, model, least)

    def model_at(self, x: Point) -> LocalModel:
        geometry, tangents = self.geometry, self.tangents
        space = geometry.at(x)
        is_plain = has_frobenius_metric(space)
        inner = tangents.dot if is_plain and self._arrays is NUMPY else partial(_inner, space)
        reproject = _identity if self.is_flat else space.reproject

        def random_vector(rng: np.random.Generator) -> Vector:
            return tangents.conform(space.random_vector(rng), "manifold.random_tangent_vector")

        with np.errstate(all="ignore"):  # the solver deals with a gradient that is not finite
            (gradient, euclidean), ambient = self.oracle.linearize(space)
            exact = self._exact_hessian(space, Gradients(gradient, euclidean), ambient)
            squares = self.derivatives.gauss_newton(x) if self.derivatives.gauss_newton else None
            # A second projection: the first leaves a normal part of eps·‖∇f‖, not eps·‖g‖.
            gradient = tangents.assign(reproject(gradient), gradient)
            gradient_norm = safe_norm(inner, tangents, gradient) if geometry.dim else 0.0
        tape = _Tape(exact, lambda: self._exact_hessian(space, *self.oracle.linearize(space)))
        model = LocalModel(
            gradient=gradient,
            gradient_norm=gradient_norm,
            hessian=self.counted(tape.product),
            inner=inner,
            reproject=reproject,
            random_vector=random_vector,
            vectors=tangents,
            dim=geometry.dim,
            preconditioner=self._preconditioner_on(space),
            look_ahead=None if self._device is None else self._device.look_ahead(space),
            euclidean_gradient=euclidean,
            embedding=space.embedding,
            to_gradient=self._to_gradient_on(space),
            metrics=None if is_plain else FactorMetrics(space, self.layout, self.points),
            differences=self._differences(
                space, Gradients(gradient, euclidean), exact is not None, squares
            ),
            matrix=ambient.matrix if isinstance(ambient, MatrixProduct) else None,
            release=tape.release,
        )
        if exact is None:
            model = self.by_differences(model, "the Hessian comes from finite differences")
        return self._with_gauss_newton(model, squares) if squares else model

    def _preconditioner_on(self, space: TangentSpace) -> Operator | None:
        if self._preconditioner is None:
            return None
        return on_tangent_space(space, self.tangents, self._preconditioner, "preconditioner")

    def _to_gradient_on(self, space: TangentSpace) -> Operator:
        """The map from a Euclidean gradient to the Riemannian one."""
        # Another author's conversion may be missing, if no Euclidean gradient has needed it.
        converts = self.geometry.built_in or self.derivatives.riemannian_gradient is None
        return space.gradient if converts else space.projection

    def _with_gauss_newton(self, model: LocalModel, squares: GaussNewton) -> LocalModel:
        ambient, embedding, to_gradient = squares.product, model.embedding, model.to_gradient
        product = self.counted(lambda v: to_gradient(ambient(embedding(v))))
        return model._replace(gauss_newton=squares._replace(product=product))

    def _differences(
        self, space: TangentSpace, gradients: Gradients, is_check: bool, squares: GaussNewton | None
    ) -> Differences:
        # To check an exact Hessian, differences must not share another author's formula with it.
        convertible, box = self.geometry.built_in or not is_check, self.box
        squares = None if is_check else squares  # nor a product
        differences = GradientDifferences(
            self.geometry, self.oracle, self._retraction, space, gradients, convertible, squares
        )

        def quotient(v: Vector, t: float) -> Vector:
            if box is None:
                return differences.product(v, t)
            return difference_inside(differences.product, box.around(space.x), self.tangents, v, t)

        error = math.sqrt(max(self.eps, self.oracle.derivatives.gradient_error))
        return Differences(quotient, error, differences.transports)

    def _exact_hessian(
        self, space: TangentSpace, gradients: Gradients, ambient: Operator | None
    ) -> Operator | None:
        return exact_hessian(self.oracle, self._device, space, gradients, ambient, self.is_flat)

    def by_differences(self, model: LocalModel, why: str) -> LocalModel:
        error = model.differences.error
        return model._replace(
            # The solver replaces this step by one that fits the scale.
            hessian=self.counted(partial(model.difference_quotient, step=error)),
            hessian_error=error,
            caveat=why,
            matrix=None,
            gauss_newton=None,  # whose products would share a fault of the library's
        )

    def caveat(self, model: LocalModel) -> str:
        if model.caveat or self.geometry.draws_uniformly:
            return model.caveat
        return "the manifold's random directions are not known to be uniform"

    def count_a_factorization(self) -> None:
        self.clock.check()
        self.factorizations += 1

    def counted(self, product: Operator) -> Operator:
        def hessian(v: Vector) -> Vector:
            self.clock.check()
            self.hessian_products += 1
            return product(v)

        return hessian


class _Tape:
    """Holds an exact Hessian product, and with it the tape of an autodiff library."""

    def __init__(self, product: Operator | None, record: Callable[[], Operator | None]) -> None:
        self._product, self._record = product, record

    def product(self, v: Vector) -> Vector:
        self._product = self._product or self._record()
        if self._product is None:
            raise NoSecondDerivative("the cost could not be differentiated twice")
        return self._product(v)

    def release(self) -> None:
        self._product = None


def _inner(space: TangentSpace, u: Vector, v: Vector) -> float:
    return float(space.inner_product(u, v))


def _identity(v: Vector) -> Vector:
    return v
