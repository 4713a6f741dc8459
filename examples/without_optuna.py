"""Use the optimiser by itself: fit a curve that may never fall, with a loss that has kinks.

python examples/without_optuna.py
"""

import numpy as np

from optuna_arlch import ARLCH

KNOTS = np.linspace(0, 1, 8)


def main(n_generations: int = 150) -> np.ndarray:
    rng = np.random.default_rng(0)
    dose = rng.uniform(size=60)
    response = np.clip(3 * dose - 1, 0, 1) + 0.1 * rng.standard_t(3, size=60)

    def loss(heights: np.ndarray) -> float:
        return float(np.abs(np.interp(dose, KNOTS, heights) - response).mean())

    # 0 <= heights[0] <= heights[1] <= ... <= 1. ARLCH has no bounds but those in its rows.
    n = len(KNOTS)
    A = np.eye(n + 1, n, k=-1) - np.eye(n + 1, n)
    b = np.append(np.zeros(n), 1)

    es = ARLCH(A, b, mean=KNOTS, sigma=0.2, seed=0)
    best_loss, best = loss(KNOTS), KNOTS
    for _ in range(n_generations):
        candidates = [es.ask() for _ in range(es.population_size)]
        results = [(candidate, loss(candidate.x)) for candidate in candidates]
        es.tell(results)
        # Keep the best point, not `es.mean`, which can lie just outside the region.
        winner, value = min(results, key=lambda result: result[1])
        if value < best_loss:
            best_loss, best = value, winner.x

    print(f"Mean absolute error: {best_loss:.4f}, from {loss(KNOTS):.4f} for a straight line")
    print(f"Heights: {best.round(3).tolist()}")
    return best


if __name__ == "__main__":
    main()
