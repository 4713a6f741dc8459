"""Pareto fronts of objectives that are all minimised, and the region that a front leaves open."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optuna_arlch.arrays import Floats, Indices, Mask


class Boxes(NamedTuple):
    """Disjoint boxes. Their corners are indices into `levels`, which has a column an objective."""

    levels: Floats  # Ascending, from minus infinity to the reference point.
    lower: Indices
    upper: Indices


def are_nondominated(Y: Floats) -> Mask:
    """Of equal rows only the first is."""
    is_no_worse = np.ones((len(Y), len(Y)), dtype=bool)
    for column in Y.T:
        is_no_worse &= column[:, None] <= column
    is_earlier = np.triu(np.ones_like(is_no_worse), k=1)
    return np.asarray(~(is_no_worse & (~is_no_worse.T | is_earlier)).any(axis=0))


def nondominated_boxes(front: Floats, reference: Floats, max_boxes: int) -> Boxes:
    """The points below `reference` that no row of `front` dominates.

    There is a box for each local upper bound (Lacour, Klamroth and Fonseca 2017). Their number
    grows fast with the objectives, so the rows that would take it beyond `max_boxes` are left out.
    """
    front = front[(front < reference).all(axis=1)]
    count, m = front.shape
    # The method needs coordinates that do not tie, so it works on their ranks.
    order = np.argsort(front, axis=0, kind="stable")
    ranks = np.argsort(order, axis=0) + 1
    levels = np.vstack([np.full(m, -np.inf), np.take_along_axis(front, order, axis=0), reference])
    if m == 2:  # The bounds form a staircase, which needs no search.
        heights = np.append(count + 1, np.minimum.accumulate(ranks[order[:, 0], 1]))
        steps = np.arange(count + 1)
        lower = np.column_stack([steps, np.zeros_like(steps)])
        return Boxes(levels, lower, np.column_stack([steps + 1, heights]))

    # defining[b, k] is the point that bound b touches in objective k, so the diagonal is the bound.
    defining = (count + 1) * np.eye(m, dtype=np.intp)[None]
    for point in ranks:
        updated = _with_point(defining, point)
        if len(updated) > max_boxes:
            break
        defining = updated
    earlier = np.triu(np.ones((m, m), dtype=np.intp), k=1)
    return Boxes(levels, (defining * earlier).max(axis=1), defining.diagonal(axis1=1, axis2=2))


def _with_point(defining: Indices, point: Indices) -> Indices:
    """Replace each bound that the point lies below by its projections that are still maximal."""
    is_replaced = (point < defining.diagonal(axis1=1, axis2=2)).all(axis=1)
    replaced = defining[is_replaced]
    by_others = (replaced * ~np.eye(len(point), dtype=bool)).max(axis=1)
    parents, objectives = np.nonzero(point > by_others)
    children = replaced[parents]
    children[np.arange(len(children)), objectives] = point
    return np.concatenate([defining[~is_replaced], children])
