"""Finds the cheapest way to assemble the Hessian, in stages that each wait until they are paid."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ...arrays.sparse import LARGEST_DENSE, fill
from ...arrays.types import Array
from ..iterate import Iterate
from .assembly import (
    Colouring,
    dense_hessian,
    given_hessian,
    misses_an_entry,
    products,
    sparse_hessian,
)
from .frame import Frame, frame_at
from .nodes import Nodes
from .pattern import Pattern, typical_response
from .prices import MOST_ENTRIES, Prices, dense_prices, frame_size, sparse_prices

LEAST_SURVEY = 40.0
"""The products that even the simplest pattern takes to find."""
FILL_GROWTH = 16.0
"""The ratio of a limit on the fill to the last one. The first is so many times the entries."""


class Plan(NamedTuple):
    """A way to the matrix, and what it costs."""

    prices: Prices
    is_dense: bool = True
    colouring: Colouring | None = None
    """None if the matrix is dense, or given."""


class Sparsity(NamedTuple):
    """A complete pattern, as far as its price depends on it."""

    graph: Any
    """Of the nodes that are no hubs."""
    width: float = 1.0
    """That of a node, on average."""
    of_hubs: int = 0
    """The entries in the hubs' columns."""
    colouring: Colouring | None = None


class Survey:
    """What is known of the Hessian's pattern: whether it is dense, what it is, and its fill."""

    def __init__(self, nodes: Nodes, here: Iterate) -> None:
        self.nodes, self._spent, self._given_entries = nodes, 0, _given_entries(here)
        self._dense: Plan | None = None
        self.plan: Plan | None = None
        """The best one so far; None while none fits in memory."""
        self.due = math.inf
        """The work of the run, in products, from which on the next stage is paid for."""
        self._stage: Callable[[Iterate], None] | None = None
        self._complete: Pattern | None = None
        self._patience = 1
        """The factor on the wait for a repetition. It doubles while those find nothing new."""
        self._begin(here)

    def _begin(self, here: Iterate) -> None:
        given = here.whole.matrix if here.matrix is None else here.matrix
        nodes, fits = self.nodes, frame_size(self.nodes) <= MOST_ENTRIES
        if fits and nodes.dim <= LARGEST_DENSE:
            self.plan = self._dense = Plan(dense_prices(nodes, nodes.dim if given is None else 0))
        if scipy.sparse.issparse(given):
            self._then(self._read, sparse_prices(nodes, 0, given.nnz, given.nnz))
        elif fits and given is None and nodes.count > 1:
            self._then(self._sample, self._least_prices(degree=2), LEAST_SURVEY)

    def catch_up(self, here: Iterate, work: float) -> None:
        """Take every stage that this much work has paid for."""
        while self._stage and self.due <= work:
            stage, before = self._stage, here.problem.hessian_products
            self._stage, self.due = None, math.inf
            stage(here)
            self._spent += here.problem.hessian_products - before

    def holds_at(self, here: Iterate) -> bool:
        """False if the user's matrix has come or gone, or has far more entries than it had."""
        entries = _given_entries(here)
        return entries <= 2 * self._given_entries and bool(entries) == bool(self._given_entries)

    def alternative(self, here: Iterate, work: float) -> "Survey":
        """That of a better matrix, if there is one for which this much work has paid; or itself."""
        return self

    def matrix(self, here: Iterate, frame: Frame, work: float) -> Any:
        """The scaled Hessian by the present plan, in a run that has done this much work."""
        assert self.plan is not None
        if self.plan.is_dense:
            return dense_hessian(here, frame)
        if self.plan.colouring is None:
            return given_hessian(here, frame.nodes)
        matrix = sparse_hessian(here, frame, self.plan.colouring)
        if misses_an_entry(here, frame, matrix):
            self.repeat(work)
        return matrix

    def repeat(self, work: float) -> None:
        """Probe again once that is paid for anew, since the pattern has missed an entry."""
        if self._stage is None:
            self._stage, self.due = self._sample, work + self._patience * self._spent
            self._patience, self._spent = 2 * self._patience, 0

    def _then(self, stage: Callable[[Iterate], None], least: Prices, probes: float = 0.0) -> None:
        """Make a stage the next, unless a dense matrix costs less than it could lead to."""
        if self._dense is None or least.renewal < self._dense.prices.renewal:
            self._stage, self.due = stage, least.renewal + least.survey + probes

    def _read(self, here: Iterate) -> None:
        if scipy.sparse.issparse(given := here.whole.matrix):
            sparsity = Sparsity(abs(given) + abs(given.T))
            self._estimate(sparsity, FILL_GROWTH * (given.nnz + self.nodes.dim), here)

    def _sample(self, here: Iterate) -> None:
        degree = typical_response(self._probe_at(here), self.nodes.count, self._spent)
        if self._could_fit(degree):
            self._go_on_with(Pattern.unknown(self.nodes.places), degree)

    def _refine(self, pattern: Pattern, colours: Array, here: Iterate) -> None:
        pattern = pattern.refined(colours, self._probe_at(here))
        degree = pattern.degree + int(pattern.hubs.sum())
        if not self._could_fit(degree) or pattern.conflicts > MOST_ENTRIES:
            return
        if pattern.length > 1:
            self._go_on_with(pattern, degree)
        else:
            self.adopt(pattern, here)

    def adopt(self, pattern: Pattern, here: Iterate) -> None:
        """Plan with a pattern of single nodes, in place of any stage that is still to come."""
        nodes, pattern = self.nodes, pattern.completed(self._complete)
        self._stage, self.due = None, math.inf
        if self._complete is not None and pattern.is_within(self._complete):
            return
        self._complete, self._patience, width = pattern, 1, nodes.widths.mean()
        of_hubs = nodes.widths[pattern.hubs].sum() * nodes.dim
        sparsity = Sparsity(pattern.meets, width, of_hubs, Colouring.of(pattern, nodes))
        self._estimate(sparsity, FILL_GROWTH * pattern.meets.nnz * width * width, here)

    def _go_on_with(self, pattern: Pattern, degree: int) -> None:
        colours = pattern.colours()
        stage = partial(self._refine, pattern, colours)
        self._then(stage, self._least_prices(degree), self._spent + pattern.probes(colours))

    def _estimate(self, sparsity: Sparsity, limit: float, here: Iterate) -> None:
        """Make a plan if the fill is within a limit. Seeking more of it costs more, so it waits."""
        (graph, width, of_hubs, colouring), nodes = sparsity, self.nodes
        count, block = colouring.colour_count if colouring else 0, width * width
        entries, limit = graph.nnz * block + 2 * of_hubs, min(limit, MOST_ENTRIES - of_hubs)
        if max(entries, count * nodes.ambient.size) > MOST_ENTRIES:
            return
        filled = block * fill(graph, limit / block) + nodes.dim * (width - 1) / 2
        prices = self._sparse_prices(count, entries, min(filled, limit) + of_hubs)
        if filled < math.inf:
            plan = Plan(prices, is_dense=False, colouring=colouring)
            self.plan = min(plan, self._dense or plan, key=lambda p: p.prices.renewal)
        elif limit < MOST_ENTRIES - of_hubs:
            self._then(partial(self._estimate, sparsity, FILL_GROWTH * limit), prices, self._spent)

    def _sparse_prices(self, products: int, entries: float, fill: float) -> Prices:
        return sparse_prices(self.nodes, products, entries, fill)

    def _could_fit(self, degree: int) -> bool:
        """Whether a Hessian whose nodes meet so many is sparse, and its products fit in memory."""
        nodes, count = self.nodes, degree * self.nodes.widths.mean()
        return bool(count <= nodes.dim / 2 and count * nodes.ambient.size <= MOST_ENTRIES)

    def _least_prices(self, degree: int) -> Prices:
        """Those of such a Hessian, if its factor does not fill in."""
        nodes = self.nodes
        count = math.ceil(degree * nodes.dim / nodes.count)
        return sparse_prices(nodes, count, count * nodes.dim, count * nodes.dim / 2)

    def _probe_at(self, here: Iterate) -> Callable[[Array], Array]:
        box = here.problem.box  # active entries may become free, so they are probed too
        return partial(
            _responding, here.with_active(box and box.fixed()), frame_at(here, self.nodes)
        )


def _given_entries(here: Iterate) -> int:
    return 0 if here.whole.matrix is None else int(here.whole.matrix.size) + here.problem.dim


def _responding(here: Iterate, frame: Frame, moving: Array) -> Array:
    """The mask of the nodes that respond to a random move of these."""
    owners = frame.nodes.owners
    with np.errstate(all="ignore"):
        (found,) = products(here, frame, here.rng.uniform(1, 2, (1, owners.size)) * moving[owners])
    return np.bincount(owners, found != 0, moving.size) > 0
