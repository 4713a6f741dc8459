import pytest

from examples import parallel_workers, quickstart


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.slow
def test_quickstart_counts_the_trials_over_its_budget(capsys):
    ours, tpe = (
        [t.params["units_1"] + t.params["units_2"] > quickstart.BUDGET for t in study.trials]
        for study in quickstart.main(n_trials=4)
    )
    _, first, second = capsys.readouterr().out.splitlines()
    assert not any(ours) and first.endswith(" 0 of 4") and second.endswith(f" {sum(tpe)} of 4")


@pytest.mark.slow
def test_parallel_workers_find_a_feasible_portfolio():
    weights = list(parallel_workers.main(n_trials=40, n_workers=2).values())
    assert sum(weights) == pytest.approx(1) and parallel_workers.RETURNS @ weights >= 0.05
