"""The survey for a sum of squares, whose matrix is JᵀJ. J takes far fewer colours than it."""

from typing import Any

import numpy as np
import scipy.sparse

from ...arrays.sparse import LARGEST_DENSE
from ..iterate import Iterate
from ..problem import SMALL_DIM
from .assembly import dense_hessian, in_scaled_variables
from .frame import Frame, frame_at
from .jacobian import Columns, Jacobian, nearby
from .nodes import Nodes
from .pattern import Pattern
from .prices import MOST_ENTRIES, JacobianWork, Prices, dense_prices, frame_size, sparse_prices
from .survey import FILL_GROWTH, LEAST_SURVEY, Plan, Sparsity, Survey


def survey_at(nodes: Nodes, here: Iterate) -> Survey:
    """A new survey of the kind that suits this iterate."""
    return (SquaresSurvey if here.whole.gauss_newton else Survey)(nodes, here)


class SquaresSurvey(Survey):
    """What is known of J's pattern. The factor of JᵀJ also guides the true Hessian's steps,
    until those have paid for a matrix of their own."""

    _columns: Columns | None = None
    _work: JacobianWork
    _graph: Any = None
    """Of the nodes that share a residual."""
    _exact: Survey | None = None

    def _begin(self, here: Iterate) -> None:
        assert here.whole.gauss_newton is not None
        nodes, given = self.nodes, here.whole.gauss_newton.matrix
        size, d = int(here.whole.gauss_newton.row_sizes.sum()), nodes.dim
        self._fits_in_full = isinstance(given, np.ndarray) or size * d <= MOST_ENTRIES
        if frame_size(nodes) > MOST_ENTRIES:
            return
        if d <= LARGEST_DENSE:
            work = JacobianWork.dense(size, d, is_given=given is not None)
            prices = dense_prices(nodes, 0, work) if self._fits_in_full else dense_prices(nodes, d)
            self.plan = self._dense = Plan(prices)
        if d > SMALL_DIM and nodes.count > 1 and not isinstance(given, np.ndarray):
            self._then(self._sample, Prices(LEAST_SURVEY, 0, 0))

    def holds_at(self, here: Iterate) -> bool:
        return here.whole.gauss_newton is not None

    def alternative(self, here: Iterate, work: float) -> Survey:
        if here.is_gauss_newton or self.plan is None:
            return self
        if self._exact is None and work >= self.plan.prices.renewal:
            self._exact, n = Survey(self.nodes, here), self.nodes.count
            if self._graph is not None:
                pattern = Pattern(
                    self._graph.tocsr(), np.arange(n), 1, np.zeros(n, bool)
                ).without_hubs()
                if pattern.conflicts <= MOST_ENTRIES:
                    self._exact.adopt(pattern, here)
        if self._exact is not None:
            self._exact.catch_up(here, work)
        return self._exact if self._exact and self._exact.plan else self

    def matrix(self, here: Iterate, frame: Frame, work: float) -> Any:
        assert self.plan is not None
        if self.plan.is_dense and (here.matrix is not None or not self._fits_in_full):
            return dense_hessian(here, frame)
        jacobian = Jacobian(here, frame)
        if self.plan.is_dense:
            J = jacobian.dense()
        elif self._columns is None:
            J = _without_hubs(jacobian.given())
        else:
            J = jacobian.sparse(self._columns)
            if jacobian.is_missing_from(J, self._columns):
                self.repeat(work)
        return in_scaled_variables(J.T @ J, here, self.nodes)

    def _sample(self, here: Iterate) -> None:
        assert here.whole.gauss_newton is not None
        nodes, is_given = self.nodes, here.whole.gauss_newton.matrix is not None
        there = here if is_given or self._complete else nearby(here)
        jacobian, columns = Jacobian(there, frame_at(there, nodes)), None
        if is_given:
            entries = _without_hubs(jacobian.given()).astype(bool)
            layout = entries.data, nodes.owners[entries.indices], entries.indptr
            meets = scipy.sparse.csr_array(layout, shape=(entries.shape[0], nodes.count))
        else:
            self._spent += int(LEAST_SURVEY)
            if (pattern := jacobian.pattern()) is None:
                return
            pattern = pattern.completed(self._complete)
            if self._complete is not None and pattern.is_within(self._complete):
                return
            columns = Columns.of(pattern, nodes, jacobian.group_sizes())
            self._complete, self._patience = pattern, 1
            entries, meets = columns.entries, pattern.meets
        self._columns, lengths = columns, np.diff(entries.indptr).astype(float)
        colours = columns.colour_count if columns else 0
        if colours * jacobian.size > 10 * MOST_ENTRIES or lengths @ lengths > 100 * MOST_ENTRIES:
            self.plan = self._dense
            return
        self._work = JacobianWork.sparse(colours, entries.nnz, lengths @ lengths)
        graph, width = meets.T @ meets, nodes.dim / nodes.count
        self._graph, self._exact = graph, None
        limit = FILL_GROWTH * (graph.nnz * width * width + nodes.dim)
        self._estimate(Sparsity(graph, width), limit, here)

    def _sparse_prices(self, products: int, entries: float, fill: float) -> Prices:
        return sparse_prices(self.nodes, products, entries, fill, self._work)


def _without_hubs(J: Any) -> Any:
    """A given sparse J without the few long rows that would make JᵀJ dense."""
    J = scipy.sparse.csr_array(J)
    ranks, none = np.arange(J.shape[1]), np.zeros(J.shape[0], bool)
    hubs = Pattern(J, ranks, 1, none, is_symmetric=False).without_hubs().hubs
    return J[~hubs] if hubs.any() else J
