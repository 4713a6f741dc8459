"""Fits a Gaussian process to each measured quantity, and stores its hyperparameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.models.base import Regression
from optuna_arlch.models.classifier import CrashClassifier
from optuna_arlch.models.global_model import GlobalModel, Inputs, Kernel, likeliest_hyperparameters
from optuna_arlch.settings import CrashSettings
from optuna_arlch.settings import GaussianProcessSettings as Settings
from optuna_arlch.storage.envelope import pack, unpack

# The hyperparameters of each model by its name, with the number of trials that they were fitted to.
Fits = dict[str, tuple[int, Floats]]


@dataclass(frozen=True, eq=False)
class Dataset:
    """The scores `y` of one quantity. See `models.global_model` for `doubts` and `trend`."""

    name: str
    X: Floats
    y: Floats
    X_pending: Floats
    doubts: Floats | float = 0.0
    trend: float = 0.0
    # A model that takes a fine relief for noise keeps returning to the same points.
    may_be_rough: bool = False
    stretch: float = 1.0  # Multiplies the length scales that are expected beforehand.


class FitModel(Protocol):
    def __call__(self, dataset: Dataset, /) -> Regression: ...


class Fitter:
    """For one trial. Fits are slow, so the last ones serve until the trials have grown enough."""

    def __init__(self, inputs: Inputs, stored: Fits, count: int) -> None:
        self._inputs = inputs
        self._stored = stored
        self._count = count
        self._new: Fits = {}

    @property
    def notes(self) -> dict[str, Any]:
        fits = {name: [count, pack(values)] for name, (count, values) in self._new.items()}
        return {"fits": fits} if fits else {}

    def regression(self, dataset: Dataset) -> GlobalModel:
        hyperparameters = self._hyperparameters(dataset)
        model_of = partial(
            GlobalModel,
            dataset.X,
            dataset.y,
            self._inputs,
            hyperparameters,
            dataset.X_pending,
            doubts=dataset.doubts,
            trend=dataset.trend,
        )
        noisy = model_of()
        if not dataset.may_be_rough or noisy.noise < Settings.NEGLIGIBLE_NOISE:
            return noisy
        rough = model_of(is_rough=True)
        return rough if rough.cost < noisy.cost - Settings.EVIDENCE_OF_A_RELIEF else noisy

    def classifier(self, name: str, X: Floats, have_crashed: Mask) -> CrashClassifier:
        """Its length scales are those of a regression on the labels, which is far cheaper."""
        labels = (have_crashed - have_crashed.mean()) / have_crashed.std()
        dataset = Dataset(name, X, labels, X[:0], CrashSettings.LABEL_DOUBT, CrashSettings.TREND)
        kernel = Kernel(X, self._inputs, self._hyperparameters(dataset), dataset.trend)
        return CrashClassifier(kernel, X, have_crashed)

    def _hyperparameters(self, dataset: Dataset) -> Floats:
        count, last = self._stored.get(dataset.name, (0, None))
        if last is not None and len(last) != self._inputs.n_hyperparameters:
            last = None
        if last is not None and count <= self._count < Settings.REFIT_GROWTH * count:
            return last
        fitted = likeliest_hyperparameters(
            dataset.X,
            dataset.y,
            replace(self._inputs, extent=dataset.stretch * self._inputs.extent),
            last,
            doubts=dataset.doubts,
            trend=dataset.trend,
            may_be_rough=dataset.may_be_rough,
        )
        self._new[dataset.name] = self._count, fitted
        return fitted


def objective_name(index: int) -> str:
    return f"objective {index}"


def fits_in(notes: Mapping[str, Any]) -> Fits:
    # Format 2 had the one model.
    stored = {objective_name(0): notes["fit"]} if "fit" in notes else notes.get("fits", {})
    return {name: (int(count), unpack(text, -1)) for name, (count, text) in stored.items()}
