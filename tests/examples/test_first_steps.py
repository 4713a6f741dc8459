import pytest

from examples import parallel_workers, quickstart


def test_quickstart_stays_within_its_budget(capsys):
    study = quickstart.main(n_trials=12)
    costs = [
        t.params["stumps"] + 2 * t.params["small_trees"] + 3 * t.params["large_trees"]
        for t in study.trials
    ]
    assert max(costs) == 30
    assert "of a budget of 30" in capsys.readouterr().out


def test_parallel_workers_find_a_feasible_portfolio():
    weights = list(parallel_workers.main(n_trials=40, n_workers=2).values())
    assert sum(weights) == pytest.approx(1) and parallel_workers.RETURNS @ weights >= 0.05
