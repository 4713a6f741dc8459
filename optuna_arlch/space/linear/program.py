"""The mixed-integer program that finds a grid point where local moves cannot."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.space.axes import Axes

INFEASIBLE = 2  # A status of `milp`.
_MAX_NODES = 500
_GOOD_ENOUGH = 0.2  # A point may be this share farther away than the nearest one.


class UndecidedError(ValueError):
    """The time ran out before a point was found or ruled out."""


def solve_program(
    feasibility: FeasibilityCheck,
    axes: Axes,
    target: Floats,
    scales: Floats,
    movable: Mask,
    *,
    seconds: float,
    margin: float = 0.0,
    near: bool = True,
) -> Floats | None:
    """A point on the grids that satisfies the rows to the solver's tolerance, or None if none does.

    With `near`, it is close to `target` in the 1-norm. `margin` tightens the inequalities by a
    share of their smallest step.
    """
    rows = feasibility.rows
    # x = origin + spread @ w, where w holds grid indices, shares of a range and one-hot choices.
    origin = np.where(movable, axes.low, target)
    owners: list[int] = []
    steps: list[float] = []
    upper: list[float] = []
    for j in np.flatnonzero(movable).tolist():
        width = axes.high[j] - axes.low[j]
        own = axes.listed[j][1:] - axes.low[j] if j in axes.listed else [axes.step[j] or scales[j]]
        owners += [j] * len(own)
        steps += list(own)
        upper += [1] * len(own) if j in axes.listed else [width / own[0]]
    size = len(owners)
    integral = axes.discrete[owners]
    spread = sparse.csr_array((steps, (owners, np.arange(size))), shape=(len(axes), size))

    A = rows.A @ spread
    used = np.count_nonzero(A, axis=1) > 0
    magnitude = np.abs(A[used])
    unit = np.where(magnitude > 0, magnitude, np.inf).min(axis=1)
    unit = np.maximum(unit, 1e-6 * magnitude.max(axis=1))
    limit = (rows.b - rows.A @ origin)[used] / unit
    equal = feasibility.equal[used]
    room = np.where(equal, 0, np.maximum(margin, 1e-4 * (rows.strict & feasibility.on_grid)[used]))
    blocks = [
        (sparse.csr_array(A[used] / unit[:, None]), np.where(equal, limit, -np.inf), limit - room)
    ]
    if listed := [j for j in axes.listed if movable[j]]:
        one_hot = sparse.csr_array(np.equal.outer(listed, owners).astype(float))
        blocks.append((one_hot, np.zeros(len(listed)), np.ones(len(listed))))

    # Further variables d >= |x - target| / scales carry the distance.
    n = int(movable.sum()) if near else 0
    constraints = [
        LinearConstraint(sparse.hstack([M, sparse.csr_array((M.shape[0], n))]).tocsc(), lb, ub)
        for M, lb, ub in blocks
    ]
    if near:
        # Weights many decades apart would drown in the solver's tolerances.
        yardstick = np.maximum(scales, np.maximum(0.1 * axes.step, 1e-6 * (axes.high - axes.low)))
        scaled = sparse.diags(1 / yardstick[movable]) @ spread[np.flatnonzero(movable)]
        offset = ((target - origin) / yardstick)[movable]
        for sign in (1, -1):
            M = sparse.hstack([sign * scaled, -sparse.identity(n)]).tocsc()
            constraints.append(LinearConstraint(M, -np.inf, sign * offset))

    # Presolve is quick to rule a grid out, but now and then returns a point outside the bounds.
    options: dict[str, float] = {"time_limit": seconds, "presolve": not (near or margin)}
    if near:  # The node limit usually ends the search first, which keeps seeded studies repeatable.
        options |= {"node_limit": _MAX_NODES, "mip_rel_gap": _GOOD_ENOUGH}
    result = milp(
        np.append(np.zeros(size), np.ones(n)),
        constraints=constraints,
        integrality=np.append(integral, np.zeros(n)),
        bounds=Bounds(0, np.append(np.where(integral, np.rint(upper), upper), np.full(n, np.inf))),
        options=options,
    )
    if result.status == INFEASIBLE:
        return None
    if result.x is None:
        raise UndecidedError(
            "Could not find in time a point of the grid that satisfies the constraints, nor rule "
            "one out. Narrow the ranges, or loosen an equality."
        )
    w = np.where(integral, np.rint(result.x[:size]), result.x[:size])
    return np.where(movable, axes.nearest(origin + spread @ w), target)
