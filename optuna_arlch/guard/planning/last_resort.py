"""What happens when no scenario leaves a plan, which depends on the cause."""

from __future__ import annotations

import math

from optuna_arlch.constraints.rows import Rows
from optuna_arlch.errors import InfeasibleConstraintsError, with_near_matches
from optuna_arlch.guard.inference.ranges import covering
from optuna_arlch.guard.inference.scenario import Scenario
from optuna_arlch.guard.planning.situation import Situation, Values
from optuna_arlch.space.axes import Axes, Axis, has_few_levels
from optuna_arlch.space.conflicts import explain, fits_in_part
from optuna_arlch.space.linear.loosening import loosened
from optuna_arlch.space.region import Region, region_of

_POSTPONED = (1, 2, 3)  # How many of the last parameters to do without, before all of them.
_FEW_TRIES = 3
_MANY_TRIES = 20


class DeadEndError(Exception):
    """The values that the trial has had cannot be completed."""


def last_resort(situation: Situation, proposal: Values, dead_ends_in_a_row: int) -> Values:
    """A plan that is good enough for now. Raises `DeadEndError` or `InfeasibleConstraintsError`."""
    inferred = situation.inferred
    arrivals = situation.arrivals
    scenario = situation.scenarios(proposal)[0].without()
    if scenario.unmet or (scenario.gates and inferred.has_reliable_trial and not situation.fixed):
        raise DeadEndError  # Other values of the switches are known to leave a point.
    # With its gates free, an empty region is the fault of the constraints and not of this trial.
    if not situation.fixed.keys() >= set(inferred.gates):
        scenario = scenario._replace(gates=())

    def plan_in(region: Region) -> Values:
        if (point := situation.point_in(region, proposal, situation.given)) is None:
            raise DeadEndError
        return situation.as_plan(scenario, proposal, point)

    # The user's own values stand, unless only this trial's ranges leave them no room.
    is_empty = situation.region(scenario) is None
    blames_ranges = is_empty and bool(region_of(*situation.system(scenario, _widest(situation))))
    blames_fixed = is_empty and bool(situation.fixed) and not blames_ranges
    if blames_fixed and (region := loosened(*situation.system(scenario), situation.fixed)):
        return plan_in(region)

    # What is expected may yet stay away, or bring another range. Values that hold without it are
    # safe either way, and let the trial show which.
    coming = inferred.in_order(situation.axes.keys() - arrivals.asked.keys() - scenario.absent)
    for count in sorted({min(k, len(coming)) for k in (*_POSTPONED, len(coming))} - {0}):
        if (plan := situation.plan_in(scenario.without(coming[-count:]), proposal)) is not None:
            return plan
    if not (is_empty or arrivals.are_imposed):
        raise DeadEndError

    # The ranges of what always comes may be out of date.
    outdated = set(coming) - inferred.conditions.keys()
    trusted = {name: axis for name, axis in situation.axes.items() if name not in outdated}
    rows, axes = situation.system(scenario, trusted)
    if region := region_of(rows, axes):
        return plan_in(region)
    if dead_ends_in_a_row < _patience(situation, scenario, rows, axes, blames_ranges):
        raise DeadEndError
    error = explain(rows, axes)
    if unseen := inferred.in_order(inferred.unseen):
        raise InfeasibleConstraintsError(
            f"{error}\nNo trial has asked for {with_near_matches(unseen, ())}, so the sampler "
            "cannot count on that. If only certain choices bring it, enqueue a trial with those "
            "choices and a value for it. If the objective was changed to ask for it, pass "
            "`search_space=` to the sampler, or start a new study."
        )
    raise error


def _patience(
    situation: Situation, scenario: Scenario, rows: Rows, axes: Axes, blames_ranges: bool
) -> float:
    """How many dead ends in a row it takes to call an empty region an error.

    Another trial might have other ranges, or other parameters.
    """
    inferred = situation.inferred
    arrivals = situation.arrivals
    if arrivals.are_imposed or (blames_ranges and situation.moved):
        return math.inf
    ranges = {**inferred.ranges, **arrivals.asked}
    free = ranges.keys() - inferred.in_rows - inferred.fixed.keys()  # Enqueued ones count.
    may_branch = any(has_few_levels(ranges[name]) for name in free)
    if inferred.conditions or (may_branch and (scenario.absent or fits_in_part(rows, axes))):
        return _MANY_TRIES
    if arrivals.skipped - arrivals.asked.keys():  # They may only be late.
        return _MANY_TRIES
    if any(guess.term in scenario.absent for guess in inferred.guesses):  # It may be wrong.
        return _MANY_TRIES
    has_moved = not inferred.ranges.keys().isdisjoint(situation.moved)
    if has_moved or any(map(arrivals.seems_dependent, inferred.in_rows & arrivals.asked.keys())):
        return _MANY_TRIES
    return _FEW_TRIES if blames_ranges else 0


def _widest(situation: Situation) -> dict[str, Axis]:
    widest = situation.inferred.widest
    asked = situation.arrivals.asked
    known = (situation.axes.keys() & widest.keys()) - situation.fixed.keys()
    wider = {p: Axis.of(covering(widest[p], asked.get(p, widest[p]))) for p in known}
    return situation.axes | wider
