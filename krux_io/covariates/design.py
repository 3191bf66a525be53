"""From covariates as the user gave them to a complete matrix of full rank."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from krux_io.covariates.reading import Covariate
from krux_io.errors import InputError, notice
from krux_io.model import Covariates
from krux_io.tables import holds_text, shown
from krux_io.validation import first_too_large, some

# A covariate is redundant if fitting the others leaves less than this fraction of its length, as in R's lm.
_TOLERANCE = 1e-7


def design(covariates: Sequence[Covariate], sample_ids: Sequence[str]) -> Covariates:
    """Drop the samples that lack a covariate, turn categories into dummies, and drop redundant covariates.

    The covariates come out sorted by name, so that their order in a file cannot change even the rounding.
    """
    complete = _complete_samples(covariates, sample_ids)
    samples = [each for each, keep in zip(sample_ids, complete, strict=True) if keep]
    rows = [row for each in covariates for row in numeric_rows(each, complete)]
    rows.sort(key=lambda row: (row.name, row.values.tobytes()))
    values = np.array([row.values for row in rows]).reshape(len(rows), len(samples))
    if (place := first_too_large(values)) is not None:
        raise InputError(
            f"Covariate {shown(rows[place[0]].name)} is {values[place]} in sample "
            f"{shown(samples[place[1]])}, but values must be finite and within ±1e150. Correct it, or write "
            "NA."
        )
    kept = _independent_rows(values)
    if kept and len(kept) > len(samples) - 3:
        raise _no_freedom(f"{len(rows):,} covariates", len(samples))
    if dropped := [row.name for at, row in enumerate(rows) if at not in kept]:
        notice(f"Dropped covariates that are constant or follow from the others: {some(dropped, 50)}.")
    return Covariates(values[kept], [rows[at].name for at in kept], samples)


def _complete_samples(covariates: Sequence[Covariate], sample_ids: Sequence[str]) -> NDArray[np.bool_]:
    gaps = np.array([np.isnan(each.values) for each in covariates], bool).reshape(
        len(covariates), len(sample_ids)
    )
    complete = gaps.sum(axis=0) == 0
    worst = [covariates[at].name for at in np.argsort(-gaps.sum(axis=1), kind="stable") if gaps[at].any()]
    if not complete.any():
        raise InputError(
            f"Every sample lacks a covariate, most of all {some(worst)}. Fill them in or remove them."
        )
    if worst:
        lost = [sample_ids[at] for at in np.flatnonzero(~complete).tolist()]
        notice(
            f"Dropped {len(lost):,} of the samples ({some(lost)}) for a missing covariate ({some(worst)})."
        )
    return complete


def numeric_rows(covariate: Covariate, complete: NDArray[np.bool_]) -> list[Covariate]:
    values = covariate.values[complete]
    codes = [] if covariate.levels is None else sorted(set(values.astype(int).tolist()))
    if covariate.levels is None or len(codes) < 2:
        return [Covariate(covariate.name, values)]
    if len(codes) > len(values) - 2:
        raise _no_freedom(f"The {len(codes):,} categories of covariate {shown(covariate.name)}", len(values))
    levels = [covariate.levels[code] for code in codes]
    notice(
        f"Covariate {shown(covariate.name)} {'holds text, and ' * holds_text(levels)}"
        f"was taken as {len(codes):,} categories: {some(levels)}."
    )
    pairs = zip(levels[1:], codes[1:], strict=True)
    return [
        Covariate(f"{covariate.name}={level}", (values == code).astype(np.float64)) for level, code in pairs
    ]


def _no_freedom(subject: str, samples: int) -> InputError:
    return InputError(
        f"{subject} leave no degrees of freedom with {samples:,} samples, which allow at most "
        f"{max(0, samples - 3):,} beside the intercept and the genotype. Choose fewer with "
        "--covariate-columns."
    )


def _independent_rows(values: NDArray[np.float64]) -> list[int]:
    """The rows that an intercept and the rows before them don't explain."""
    samples = values.shape[1]
    basis = np.empty((min(len(values), samples) + 1, samples))
    basis[0] = samples**-0.5
    kept: list[int] = []
    for at, row in enumerate(values):
        rest = row - row.mean()
        if np.ptp(row) <= 1e-14 * np.abs(row).max():
            continue
        rest /= np.abs(rest).max()
        rest /= np.linalg.norm(rest)
        known = basis[: len(kept) + 1]
        for _ in range(2):  # One pass of Gram-Schmidt loses orthogonality where covariates are close.
            rest -= (known @ rest) @ known
        if (length := np.linalg.norm(rest)) > _TOLERANCE:
            kept.append(at)
            basis[len(kept)] = rest / length
    return kept
