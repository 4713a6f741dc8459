"""What a trial tells Optuna and the user about the constraints."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection

import numpy as np
from optuna.trial import FrozenTrial

from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.check import Check
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.errors import with_near_matches
from optuna_arlch.history.outcome import own_constraints
from optuna_arlch.space.unseen import excess_of_present_terms

# More values than this might not fit in one attribute.
_MAX_STORED_VALUES = 2_000


class SpellingWarner:
    def __init__(self) -> None:
        self._warned: set[str] = set()

    def warn_of_unseen(self, names: Collection[str], seen: Collection[str], early: bool) -> None:
        """Warn once of each name that no trial has suggested: it may be misspelt."""
        unseen = [
            name for name in dict.fromkeys(names) if name not in seen and name not in self._warned
        ]
        if unseen and early:
            # `units_3` beside `units_0` is most likely conditional: give it time to appear.
            families = {_without_digits(name) for name in seen if name in names}
            unseen = [name for name in unseen if _without_digits(name) not in families]
        if unseen:
            self._warned.update(unseen)
            listed = with_near_matches(unseen, [name for name in seen if name not in names])
            warnings.warn(
                f"ARLCHSampler was given {listed}, which no trial has suggested so far. That is "
                "fine for a conditional parameter; otherwise check the spelling.",
                stacklevel=2,
            )


def row_excess(rows: Rows, trial: FrozenTrial) -> Floats:
    """Each row's excess at the trial's parameters, positive where it is broken."""
    params, distributions = trial.params, trial.distributions
    x = np.array([params.get(name, np.nan) for name in rows.params], dtype=float)
    excess: Floats = rows.A @ x - rows.b
    if rows.are_plain and all(value <= 0 for value in excess.tolist()):
        return excess  # The usual case needs no tolerances.
    # Only a float without a step has a step of None.
    continuous = [getattr(distributions.get(name), "step", 1) is None for name in rows.params]
    return excess_of_present_terms(Check(rows, np.array(continuous, dtype=bool)), x)


def constraint_values(excess: Floats, trial: FrozenTrial) -> list[float]:
    """The list that Optuna reads: one value a row, then the worst of the user's own, if any."""
    values = excess.tolist() if len(excess) <= _MAX_STORED_VALUES else [float(excess.max())]
    # optuna-dashboard reads this list alone.
    if own := own_constraints(trial.system_attrs):
        values.append(min(max(*own, -1e300), 1e300))
    return list(values)


def _without_digits(name: str) -> str:
    return re.sub(r"\d+", "0", name)
