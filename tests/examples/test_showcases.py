import numpy as np
import optuna
import pytest

from tests.helpers import lost

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::FutureWarning")


@pytest.mark.slow
def test_forest_rules(capsys):
    pytest.importorskip("sklearn")
    from examples.forest_rules import main

    study = main(n_trials=6)
    for p in (trial.params for trial in study.trials if trial.value is not None):
        assert p["trees"] * (2 * p["leaves"] - 1) <= 2000 and p["trees"] % 4 == 0
    assert lost(study) <= 1 and study.best_value > 0.7
    assert "memory" in capsys.readouterr().out


def test_two_objectives():
    pytest.importorskip("sklearn")
    from examples.two_objectives import main

    study = main(n_trials=25)
    weights = np.array([list(t.params.values()) for t in study.trials if t.values])
    assert weights.sum(axis=1) == pytest.approx(1, abs=1e-9)
    assert ((weights == 0) | (weights >= 0.1)).all() and lost(study) <= 1
    assert len(study.best_trials) > 1


def test_measured_limit(capsys):
    pytest.importorskip("sklearn")
    from examples.measured_limit import LIMIT_KB, main

    study = main(n_trials=12)
    sizes = [trial.user_attrs["kilobytes"] for trial in study.trials]
    assert study.best_trial.user_attrs["kilobytes"] <= LIMIT_KB < max(sizes)
    assert study.best_value > 0.6 and "KB" in capsys.readouterr().out


@pytest.mark.slow
def test_dashboard(capsys):
    pytest.importorskip("plotly")
    pytest.importorskip("optuna_dashboard")
    from examples.dashboard import main

    storage = optuna.storages.InMemoryStorage()
    main(n_trials=10, storage=storage)
    study = main(n_trials=10, storage=storage)
    assert len(study.trials) == 20 and not lost(study)
    assert sum(study.best_params.values()) == pytest.approx(100)
    assert "binding" in capsys.readouterr().out


def test_without_optuna():
    from examples.without_optuna import main

    heights = main(n_generations=30)
    assert (np.diff([0, *heights, 1]) >= 0).all()
    assert heights[2] < 0.15 and heights[5] > 0.85
