"""Both promises to users: what a release stored opens, and what it documented runs."""

import gzip
import pickle
import runpy
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend

from optuna_arlch import ARLCHSampler, visualization
from optuna_arlch.search.defaults import portfolio_with_models
from optuna_arlch.storage.record import Record
from optuna_arlch.storage.snapshot import Snapshot
from tests.helpers import floats, lost, params_of, skip_if_it_cannot_run
from tests.release.studies import LATER_STUDIES, N_TRIALS, NEVER_PICKLED, STUDIES, budget

RELEASES = sorted(Path(__file__).parent.glob("version_*"))
PROGRAMS = sorted(Path(__file__).parent.glob("version_*/programs/*.txt"))

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
releases = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
later_releases = pytest.mark.parametrize("release", RELEASES[1:], ids=lambda path: path.name)
needs_new_libraries = pytest.mark.skipif(
    optuna.__version__ < "5" or np.__version__ < "2", reason="older libraries cannot read them"
)


def journal(content, tmp_path):
    (tmp_path / "journal").write_bytes(content)
    return JournalStorage(JournalFileBackend(str(tmp_path / "journal")))


def snapshots(study):
    return [s for t in study.get_trials(deepcopy=False) if (s := Snapshot.read(t.system_attrs))]


def assert_plots(study):
    assert [row.slack >= 0 for row in visualization.constraint_table(study)] == [True]
    assert visualization.plot_constraints(study).data
    assert visualization.plot_adaptation(study).data
    assert visualization.plot_feasible_region(study, repairs=True).data


def assert_resumes(study, objective, is_by_ranks=True):
    before, last = study.trials, snapshots(study)[-1]
    assert len(before) == N_TRIALS and all(Record.read(t.system_attrs) for t in before)
    assert_plots(study)
    study.optimize(objective, n_trials=20)
    # The global model has most of these trials, so a generation takes longer to fill.
    while not is_by_ranks and snapshots(study)[-1].author < N_TRIALS and len(study.trials) < 200:
        study.optimize(objective, n_trials=1)
    assert study.trials[:N_TRIALS] == before and lost(study) == 0
    # The stored search goes on, and no trial is spent on finding the ranges again.
    following = next(s for s in snapshots(study) if s.author >= N_TRIALS)
    assert (following.config, following.revision) == (last.config, last.revision + 1)
    assert all(Record.read(t.system_attrs).draws for t in study.trials[N_TRIALS:])
    closed = following.strategy.generation - last.strategy.generation
    assert closed == 1 or (closed == 0 and not is_by_ranks)  # A global step may have moved it.
    assert_plots(study)


@releases
@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.parametrize("default", [{}, {"surrogate": False}], ids=["today's", "the release's"])
def test_a_stored_study_opens_plots_and_resumes(release, name, default, tmp_path):
    objective, options = STUDIES[name][0], default | STUDIES[name][1]
    storage = journal(gzip.decompress((release / "studies.journal.gz").read_bytes()), tmp_path)
    sampler = ARLCHSampler(**options, seed=0)
    study = optuna.load_study(study_name=name, storage=storage, sampler=sampler)
    assert_resumes(study, objective, is_by_ranks=not options.get("surrogate", name != "paper"))


@releases
@pytest.mark.parametrize("name", STUDIES)
@needs_new_libraries
@pytest.mark.slow
def test_a_pickled_study_opens_plots_and_resumes(release, name):
    study = pickle.loads(gzip.decompress((release / f"{name}.pickle.gz").read_bytes()))
    # A pickled sampler keeps its release's default, which had no models in version 1.
    is_by_ranks = name == "paper" or (release == RELEASES[0] and name != "surrogate")
    assert_resumes(pickle.loads(pickle.dumps(study)), STUDIES[name][0], is_by_ranks)


@later_releases
@pytest.mark.parametrize(
    ("name", "kept"),
    [(name, "stored") for name in LATER_STUDIES]
    + [
        pytest.param(name, "pickled", marks=needs_new_libraries)
        for name in sorted(LATER_STUDIES.keys() - NEVER_PICKLED)
    ],
)
@pytest.mark.slow
def test_rules_limits_and_wrapped_samplers_open_and_resume(release, name, kept, tmp_path):
    if name == "measured" and not hasattr(optuna.Trial, "set_constraint"):
        pytest.skip("needs a newer Optuna")
    objective, make_sampler = LATER_STUDIES[name]
    if kept == "stored":
        storage = journal(gzip.decompress((release / "studies.journal.gz").read_bytes()), tmp_path)
        study = optuna.load_study(study_name=name, storage=storage, sampler=make_sampler())
    else:
        study = pickle.loads(gzip.decompress((release / f"{name}.pickle.gz").read_bytes()))
    before = study.trials
    assert len(before) == N_TRIALS and visualization.constraint_table(study)
    study.optimize(objective, n_trials=20)
    assert study.trials[:N_TRIALS] == before
    assert lost(study) == sum(trial.values is None for trial in before)
    assert len({Record.read(trial.system_attrs).config for trial in study.trials}) == 1
    assert visualization.plot_constraints(study).data


@later_releases
@needs_new_libraries
def test_a_pickled_running_trial_keeps_its_draw(release):
    trial = pickle.loads(gzip.decompress((release / "running_trial.pickle.gz").read_bytes()))
    finished = pickle.loads(gzip.decompress((release / "text.pickle.gz").read_bytes()))
    assert trial.params.keys() == {"z"}
    trial.study.tell(trial, budget(trial))
    assert trial.params == finished.trials[trial.number].params


@later_releases
@needs_new_libraries
def test_the_papers_variant_goes_the_same_way(release):
    stored = pickle.loads(gzip.decompress((release / "paper.pickle.gz").read_bytes()))
    objective, options = STUDIES["paper"]
    study = optuna.create_study(sampler=ARLCHSampler(**options, seed=0))
    study.optimize(objective, n_trials=N_TRIALS)
    assert params_of(study) == [pytest.approx(each, abs=1e-6) for each in params_of(stored)]


@releases
@needs_new_libraries
@pytest.mark.slow
def test_a_pickle_loads_in_a_process_that_has_not_imported_us(release):
    script = "import gzip, pickle, sys; print(pickle.load(gzip.open(sys.argv[1])).sampler)"
    command = [sys.executable, "-c", script, release / "options.pickle.gz"]
    assert subprocess.check_output(command, text=True).strip() == "ARLCHSampler"


def test_a_state_without_its_optional_keys_opens_whole(tmp_path):
    def objective(trial):
        x, k = floats(trial, 3), trial.suggest_int("k", 0, 9)
        return x[0] ** 2 - x[1] - k * trial.suggest_float("rate", 0.01, 10, log=True)

    rows = ["x0 + x1 + x2 == 1", "k + rate <= 5"]
    sampler = ARLCHSampler(constraints=rows, surrogate=True, popsize=4, seed=0)
    sampler._with_portfolio(partial(portfolio_with_models, global_step=False))
    storage = journal((RELEASES[0] / "early.journal").read_bytes(), tmp_path)
    study = optuna.load_study(study_name="version 1", storage=storage, sampler=sampler)
    before = snapshots(study)[-1]
    assert all(Record.read(trial.system_attrs) for trial in study.trials)
    assert (before.revision, before.strategy.generation) == (2, 1)
    study.optimize(objective, n_trials=25)
    after = snapshots(study)[2]
    assert (after.config, after.revision, after.strategy.generation) == (before.config, 3, 2)


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
@pytest.mark.slow
def test_a_documented_program_runs(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_if_it_cannot_run(program.read_text("utf-8"))
    assert {"ARLCH", "ARLCHSampler", "FeasibleSampler"} & runpy.run_path(str(program)).keys()
