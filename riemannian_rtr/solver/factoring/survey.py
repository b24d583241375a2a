"""Finds the cheapest way to assemble the Hessian, in stages that each wait until they are paid."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ...arrays.sparse import LARGEST_DENSE, fill
from ...arrays.types import Array
from ..iterate import Iterate
from .assembly import Colouring, products
from .frame import Frame, frame_at
from .nodes import Nodes
from .pattern import Pattern
from .prices import MOST_ENTRIES, Prices, dense_prices, frame_size, sparse_prices

_SAMPLED_NODES = 3
"""The nodes that are moved alone, to see whether the Hessian is dense."""
LEAST_SURVEY = 40.0
"""The products that even the simplest pattern takes to find."""


class Plan(NamedTuple):
    """A way to the matrix, and what it costs."""

    prices: Prices
    is_dense: bool = True
    colouring: Colouring | None = None
    """None if the matrix is dense, or given."""


class Survey:
    """What is known of the Hessian's pattern."""

    def __init__(self, nodes: Nodes, given: Any) -> None:
        """`given` is the Hessian as a matrix, if the user has one."""
        self.nodes = nodes
        self._complete: Pattern | None = None
        self._partial: tuple[Pattern, Array] | None = None
        """With its colours."""
        fits = frame_size(nodes) <= MOST_ENTRIES
        dense = Plan(dense_prices(nodes, nodes.dim if given is None else 0))
        self.plan = self._dense = dense if fits and nodes.dim <= LARGEST_DENSE else None
        """The best one so far; None while none fits in memory."""
        self._spent = 0
        self.due = math.inf
        """The work of the run, in products, from which on the next stage is paid for."""
        if scipy.sparse.issparse(given):
            self._wait_for(sparse_prices(nodes, 0, given.nnz, given.nnz).renewal)
        elif fits and given is None and sum(len(stack.entries) for stack in nodes.stacks) > 1:
            self._wait_for(LEAST_SURVEY + self._least_prices(degree=2).renewal)

    def catch_up(self, here: Iterate, work: float) -> None:
        """Take every stage that this much work has paid for."""
        while self.due <= work and self.due < math.inf:
            self._advance(here)

    def plan_for(self, here: Iterate) -> Plan:
        """The plan, once there is one."""
        assert self.plan is not None
        return self.plan

    def _advance(self, here: Iterate) -> None:
        nodes, given, before = self.nodes, here.whole.matrix, here.problem.hessian_products
        self.due = math.inf
        if scipy.sparse.issparse(given):
            self._consider(0, given.nnz, fill(abs(given) + abs(given.T), MOST_ENTRIES), None)
            return
        # Active entries may become free, so they are probed too.
        box = here.problem.box
        probe = partial(_responding, here.with_active(box and box.fixed()), frame_at(here, nodes))
        if self._partial is None:
            alone = np.arange(nodes.widths.size) == _some(here, nodes.widths.size)[:, None]
            degree = int(np.median([probe(node).sum() for node in alone]))
            pattern = Pattern.unknown(nodes.places)
        else:
            pattern = self._partial[0].refined(self._partial[1], probe)
            degree = pattern.degree + pattern.hubs.sum()
        self._spent += here.problem.hessian_products - before
        self._partial = None
        if self._could_fit(pattern, degree):
            self._go_on_with(pattern, degree)

    def repeat(self, work: float) -> None:
        """Probe again once the run's work has doubled, since the pattern has missed an entry."""
        if self.due == math.inf:
            self.due, self._spent = 2 * max(work, self._spent), 0

    def _could_fit(self, pattern: Pattern, degree: int) -> bool:
        nodes, degrees = self.nodes, np.diff(pattern.meets.indptr).astype(float)
        colours = degree * nodes.widths.mean()
        conflicts = min(degrees @ degrees, float(pattern.meets.shape[1]) ** 2)
        size = max(colours * nodes.ambient.size, conflicts / 10)
        return bool(colours <= nodes.dim / 2 and size <= MOST_ENTRIES)

    def _go_on_with(self, pattern: Pattern, degree: int) -> None:
        nodes = self.nodes
        if pattern.length > 1:
            self._partial = pattern, (colours := pattern.colours())
            self._wait_for(
                self._spent + pattern.probes(colours), self._least_prices(degree).renewal
            )
            return
        pattern = self._complete = pattern.completed(self._complete)
        of_hubs, width = nodes.widths[pattern.hubs].sum() * nodes.dim, nodes.widths.mean()
        entries = pattern.meets.nnz * width * width + 2 * of_hubs
        filled = fill(pattern.meets, MOST_ENTRIES / width / width) * width * width + of_hubs
        filled += nodes.dim * (width - 1) / 2
        if max(entries, filled) <= MOST_ENTRIES:
            colouring = Colouring.of(pattern, nodes)
            self._consider(colouring.count, entries, filled, colouring)

    def _consider(self, count: int, entries: float, filled: float, how: Colouring | None) -> None:
        """Make a sparse plan the plan, if it fits and costs less than the dense one."""
        if max(filled, count * self.nodes.ambient.size) <= MOST_ENTRIES:
            plan = Plan(sparse_prices(self.nodes, count, entries, filled), False, how)
            self.plan = min(plan, self._dense or plan, key=lambda p: p.prices.renewal)

    def _least_prices(self, degree: int) -> Prices:
        """Those of a Hessian whose nodes each meet so many, and whose factor does not fill in."""
        nodes = self.nodes
        count = math.ceil(degree * nodes.widths.mean())
        return sparse_prices(nodes, count, count * nodes.dim, count * nodes.dim / 2)

    def _wait_for(self, *prices: float) -> None:
        """Make the next stage due at the largest price, unless a dense matrix costs less."""
        if self._dense is None or prices[-1] < self._dense.prices.renewal:
            self.due = max(prices)


def _some(here: Iterate, count: int) -> Array:
    return here.rng.choice(count, min(count, _SAMPLED_NODES), replace=False)


def _responding(here: Iterate, frame: Frame, moving: Array) -> Array:
    """The mask of the nodes that respond to a random move of these."""
    owners = frame.nodes.owners
    with np.errstate(all="ignore"):
        (found,) = products(here, frame, here.rng.uniform(1, 2, (1, owners.size)) * moving[owners])
    return np.bincount(owners, found != 0, moving.size) > 0
