"""The Riemannian Hessian's spectrum: its ends, or all of it."""

import math
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs

from ..arrays.coordinates import Coordinates
from ..arrays.types import Array, Cost, Point
from ..manifolds.protocol import Manifold
from ..modeling.containers import geometry_for
from .probe import Probe

_KRYLOV_SIZE = 40
MAX_DIMENSION = 1000
_SPARE_DRAWS = 10
"""The random vectors beyond `dim`. Exactly `dim` would be an ill-conditioned basis."""


def hessian_spectrum(
    cost: Cost,
    manifold: Manifold,
    x0: Point,
    *,
    seed: int | np.random.Generator | None = None,
    **derivatives: Any,
) -> Array:
    """Compute all eigenvalues of the Riemannian Hessian, for a dimension up to 1000.

    Parameters
    ----------
    cost, manifold
        As for `riemannian_rtr.minimize`.
    x0 : point
        The point whose Hessian is examined.
    seed : int or numpy.random.Generator, optional
        The same seed repeats the random choices.
    **derivatives
        The derivatives and `jit`, as for `riemannian_rtr.minimize`.

    Returns
    -------
    numpy.ndarray
        The ``manifold.dim`` eigenvalues, in ascending order.

    Examples
    --------
    >>> import numpy as np
    >>> import riemannian_rtr as rtr
    >>> A = np.diag([1.0, 2.0, 4.0])
    >>> problem = lambda x: x @ A @ x, rtr.manifolds.Sphere(3)
    >>> rtr.diagnostics.hessian_spectrum(*problem, [0, 1, 0], seed=0).round(6)
    array([-2.,  4.])
    """
    if (dim := geometry_for(manifold, x0).dim) > MAX_DIMENSION:
        raise ValueError(
            f"manifold has dimension {dim}, and hessian_spectrum takes at most {MAX_DIMENSION}. "
            "Use extreme_eigenvalues."
        )
    probe = _probe(cost, manifold, x0, seed, derivatives)
    if dim == 0:
        return np.empty(0)
    draws = [probe.direction() for _ in range(dim + _SPARE_DRAWS)]
    gram, hessian = (np.zeros((len(draws), len(draws))) for _ in range(2))
    for i, u in enumerate(draws):
        for matrix, image in ((gram, u), (hessian, probe.product(u))):
            row = [probe.model.inner(image, v) for v in draws[: i + 1]]
            matrix[i, : i + 1] = matrix[: i + 1, i] = row
    if not np.isfinite(hessian).all():
        raise ValueError("The Hessian is not finite at x0.")
    values, vectors = np.linalg.eigh(gram)
    basis = vectors[:, -dim:] / np.sqrt(values[-dim:])
    return np.linalg.eigvalsh(basis.T @ hessian @ basis)


def _probe(cost: Cost, manifold: Manifold, x0: Point, seed: Any, derivatives: Any) -> Probe:
    if x0 is None:
        raise ValueError("x0 is needed: it is the point whose Hessian is examined.")
    return Probe(cost, manifold, x0, seed, derivatives)


def extreme_eigenvalues(
    cost: Cost,
    manifold: Manifold,
    x0: Point,
    *,
    seed: int | np.random.Generator | None = None,
    **derivatives: Any,
) -> tuple[float, float]:
    """Compute the least and the largest eigenvalue of the Riemannian Hessian, at any size.

    Only Hessian products are used. With exact ones in double precision, the error is about
    1e-10 of the Hessian's norm. Directions normal to the manifold add no zero eigenvalues.

    Parameters
    ----------
    cost, manifold
        As for `riemannian_rtr.minimize`.
    x0 : point
        The point whose Hessian is examined.
    seed : int or numpy.random.Generator, optional
        The same seed repeats the random choices.
    **derivatives
        The derivatives and `jit`, as for `riemannian_rtr.minimize`.

    Returns
    -------
    least, largest : float
        The two ends of the spectrum.

    Examples
    --------
    >>> import numpy as np
    >>> import riemannian_rtr as rtr
    >>> A = np.diag([1.0, 2.0, 4.0])
    >>> problem = lambda x: x @ A @ x, rtr.manifolds.Sphere(3)
    >>> least, largest = rtr.diagnostics.extreme_eigenvalues(*problem, [0, 1, 0], seed=0)
    >>> round(least, 6), round(largest, 6)
    (-2.0, 4.0)
    """
    probe = _probe(cost, manifold, x0, seed, derivatives)
    model = probe.model
    if model.dim == 0:
        raise ValueError(f"manifold {probe.geometry} has dimension 0, so there are no eigenvalues.")
    start = probe.direction()
    product = probe.product(start)
    inside, size = model.inner(start, product), model.norm(product)
    if not math.isfinite(size):
        raise ValueError("The Hessian is not finite at x0.")
    if size == 0:
        return 0.0, 0.0
    coordinates = Coordinates(start)
    tolerance = max(model.vectors.eps ** (2 / 3), model.hessian_error)

    def end(side: int) -> float:
        def apply(flat: Array) -> Array:
            # (H − ρ)P sends the normal directions to the Rayleigh quotient ρ, which is never
            # outside the spectrum. The offset keeps ARPACK's relative tolerance from meeting 0.
            tangent = model.vectors.copy(model.reproject(coordinates.vector(flat)))
            centred = coordinates.flat(model.hessian(tangent)) - inside * coordinates.flat(tangent)
            return side * centred / size + flat.ravel()

        n = coordinates.size
        if n <= _KRYLOV_SIZE:
            values = np.linalg.eigvals(np.array([apply(unit) for unit in np.eye(n)]))
        else:
            # Arnoldi, not Lanczos: the Hessian is symmetric in the metric, not in coordinates.
            values = eigs(
                LinearOperator((n, n), apply, dtype=float),
                k=1,
                which="LR",
                v0=coordinates.flat(start),
                ncv=_KRYLOV_SIZE,
                tol=tolerance,
                return_eigenvectors=False,
            )
        return float(inside + side * size * (values.real.max() - 1))

    return end(-1), end(1)
