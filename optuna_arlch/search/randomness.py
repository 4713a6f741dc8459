"""Random numbers that depend on the seed and the trial alone, so that nothing needs storing."""

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.cma.sampling import normal_vectors
from optuna_arlch.cma.variants import Variant

_MAX_BLOCK = 32
# Streams of a trial. Lower ones are for its sample, for restarts and for independent parameters.
COMPLETION, SURROGATE_GENERATIONS, SPREADING, SWITCHES = range(2**32, 2**32 + 4)
GLOBAL = 2**34  # Those between are for the switches.
EXHAUSTION = GLOBAL + 1


class Randomness:
    """Workers that share a seed still differ, since no two have the same trial."""

    def __init__(self, seed: int | None) -> None:
        self._key = np.random.SeedSequence(seed).generate_state(2, np.uint64)
        self._reused = np.random.Generator(np.random.Philox(key=self._key))
        self._start = dict(self._reused.bit_generator.state)
        self._block: tuple[tuple[int, ...], Floats] | None = None

    def of_trial(self, number: int, stream: int) -> np.random.Generator:
        return np.random.Generator(np.random.Philox(key=self._key, counter=[0, 1, number, stream]))

    def integer_of_trial(self, number: int, stream: int) -> int:
        """A seed for code that takes no generator."""
        return int(self.of_trial(number, stream).integers(2**32))

    def borrowed(self, number: int) -> np.random.Generator:
        """As stream 0 of `of_trial` but cheaper, and valid only until this object is used again."""
        return self._seek([0, 1, number, 0])

    def normals(
        self, state: int, number: int, n: int, popsize: int, variant: Variant
    ) -> tuple[Floats, int]:
        """A block of z for the state stored in trial `state`, and the row of trial `number`."""
        size = min(popsize + popsize % 2, _MAX_BLOCK)
        block, row = divmod((number - state) % 2**32, size)
        if self._block is None or self._block[0] != (state, block, size, n):
            rng = self._seek([0, 2, state, block])
            self._block = (state, block, size, n), normal_vectors(rng, size, n, variant)
        return self._block[1], row

    def _seek(self, counter: list[int]) -> np.random.Generator:
        self._start["state"] = {"counter": counter, "key": self._key}
        self._reused.bit_generator.state = self._start
        return self._reused
