"""The only way from a solver to an objective, so that all solvers are scored alike."""

import numpy as np

from .problem import Array, Problem
from .task import Task


class Finished(Exception):
    """The trials are spent, or every target is reached and more trials would change nothing."""


class Recorder:
    """Keeps, for each trial, the true regret of the feasible point that has looked best so far."""

    def __init__(self, problem: Problem | Task, trials: int, seed: int) -> None:
        self.problem = problem
        self.regrets: list[float] = []
        self.infeasible: list[bool] = []
        self._trials = trials
        self._rng = np.random.default_rng([seed, 1])  # Not the stream that the solver draws from.
        self._best_seen = np.inf
        self._regret = np.inf

    def evaluate(self, x: Array) -> float:
        problem = self.problem
        seen, value = problem.observe(x, self._rng)
        feasible = problem.is_feasible(x)
        if feasible and seen < self._best_seen:
            self._best_seen, self._regret = seen, problem.regret(value)
        self._close_trial(infeasible=not feasible)
        return seen

    def lose_trial(self) -> None:
        """Charge for a trial that the sampler gave up before it reached the objective."""
        self._close_trial(infeasible=False)

    def _close_trial(self, infeasible: bool) -> None:
        self.regrets.append(self._regret)
        self.infeasible.append(infeasible)
        # Under noise a worse point can still displace the best one.
        solved = not self.problem.is_noisy and self._regret <= self.problem.targets.min()
        if solved or len(self.regrets) == self._trials:
            raise Finished
