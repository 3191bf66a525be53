"""The covariates and trait values of a simulated cohort."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from krux_engine.simulation.design import Design, Stream
from krux_engine.simulation.eqtls import Effect
from krux_io.model import Expression, MarkerSlice

_BATCHES = np.array(["north", "south", "west"])
_COVARIATE_VARIANCE = 0.5  # Of all covariates together, in the average trait. The noise has variance 1.
_VALUES_IN_A_BLOCK = 2**20
_DECIMALS = 8  # Short as text, yet almost never a tie.


@dataclass(frozen=True)
class SimulatedCovariates:
    rows: list[list[object]]
    """The table as written: covariates × samples, with its header."""

    regressors: NDArray[np.float64]
    """What acts on the traits, with `batch` as one indicator a level. Their variances add up to about 1."""


def draw_covariates(design: Design) -> SimulatedCovariates:
    """A text category, `batch`, and standard normal factors for the rest."""
    if not design.covariates:
        return SimulatedCovariates([], np.empty((0, design.samples)))
    random = design.random(Stream.COVARIATES)
    batch = random.permutation(np.resize(_BATCHES, design.samples))
    factors = random.standard_normal((design.covariates - 1, design.samples)).round(4)
    rows: list[list[object]] = [["id", *design.sample_ids], ["batch", *batch.tolist()]]
    rows += [[f"factor{number}", *values] for number, values in enumerate(factors.tolist(), 1)]
    indicators = (batch == _BATCHES[:, None]) / np.sqrt(1 - 1 / len(_BATCHES))
    return SimulatedCovariates(rows, np.vstack([indicators, factors]) / np.sqrt(design.covariates))


def expression_blocks(
    design: Design,
    traits: Expression,
    anchors: MarkerSlice,
    effects: dict[int, Effect],
    covariates: SimulatedCovariates,
) -> Iterator[Expression]:
    """The traits with their values, a block at a time: noise, plus covariates, plus any planted effect."""
    noise, loadings = design.random(Stream.NOISE), design.random(Stream.LOADINGS)
    losses = design.random(Stream.MISSING_EXPRESSION)
    step, sample_ids = max(1, _VALUES_IN_A_BLOCK // design.samples), design.sample_ids
    for first in range(0, design.traits, step):
        rows = np.arange(first, min(first + step, design.traits))
        values = noise.standard_normal((len(rows), design.samples))
        weights = loadings.normal(0, np.sqrt(_COVARIATE_VARIANCE), (len(rows), len(covariates.regressors)))
        values += weights @ covariates.regressors
        for trait in effects.keys() & rows.tolist():
            values[trait - first] += effects[trait].shifts(anchors)
        values = values.round(_DECIMALS) if design.zeros is None else _counts(values, design.zeros)
        if design.missing_expression:
            values[losses.random(values.shape) < design.missing_expression] = np.nan
        yield replace(traits.take(rows), values=values, sample_ids=sample_ids)


def _counts(values: NDArray[np.float64], zeros: float) -> NDArray[np.float64]:
    """Skewed whole numbers in the order of the values, with each trait's lowest `zeros` fraction at 0."""
    detected = np.quantile(values, zeros, axis=1, keepdims=True)
    return np.floor(np.exp(1.5 * (values - detected) / values.std(axis=1, keepdims=True)))
