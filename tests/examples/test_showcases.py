import numpy as np
import optuna
import pytest

from tests.helpers import lost

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::FutureWarning")


def test_layer_widths(capsys):
    pytest.importorskip("sklearn")
    from examples.layer_widths import main

    study = main(n_trials=4)
    for trial in study.trials:
        widths = [trial.params[f"width{i}"] for i in (1, 2, 3)]
        assert sum(widths) <= 96 and widths == sorted(widths, reverse=True)
    assert not lost(study) and study.best_value < 1
    assert "width1 + width2 + width3 <= 96" in capsys.readouterr().out


def test_ensemble_weights():
    pytest.importorskip("sklearn")
    from examples.ensemble_weights import LATENCIES, LIMIT, main

    study = main(n_trials=30)
    weights = np.array([list(trial.params.values()) for trial in study.trials])
    assert weights.sum(axis=1) == pytest.approx(1, abs=1e-9)
    assert (weights @ LATENCIES <= LIMIT).all()
    assert not lost(study) and study.best_value < 0.06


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
