"""The adjustment of a scan: for its covariates, and in the search for signals for lead variants too."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from krux_engine.kernel.contract import AdjustedTraits, Floats
from krux_engine.stats.adjustment.residuals import adjust
from krux_io.model import MarkerSlice

_PASSES = 2


@dataclass(frozen=True)
class Adjustment:
    """What turns a trait's values into those tested. All that tests a pair, or retests it, uses this."""

    covariates: Floats
    """Covariates × samples. There may be no rows."""

    def apply(self, values: Floats) -> AdjustedTraits:
        """Adjust traits × samples."""
        return adjust(values, self.covariates)

    def condition(self, values: Floats, design: Floats) -> AdjustedTraits:
        """As `apply`, for a `lead_design` too.

        A sample without a lead's genotype is left out, or it would keep the effect for a neighbour to find.
        """
        unknown = np.isnan(design).any(axis=0)
        covariates = np.vstack([self.covariates, np.where(unknown, 0, design)])
        return adjust(np.where(unknown, np.nan, values), covariates)

    def condition_ranks(self, values: Floats, design: Floats) -> AdjustedTraits:
        """As `condition`, for a rank test of traits that are already adjusted for the covariates.

        Equal group means are not equal mean ranks: one outlier shifts its whole group's residuals, and the
        lead would be found again. So the ranks are regressed, and then the ranks of those residuals again.
        """
        values = np.where(np.isnan(design).any(axis=0), np.nan, values)
        for _ in range(_PASSES):
            traits = self.condition(_mid_ranks(values), design)
            values = traits.values
        return traits


def lead_design(leads: MarkerSlice) -> Floats:
    """Rows × samples that span the leads' genotype groups, with NaN for a missing genotype."""
    if leads.probabilities is not None:
        return (
            leads.probabilities[:, :, 1:].transpose(0, 2, 1).reshape(-1, leads.calls.shape[1]).astype(float)
        )
    rows = [
        np.where(calls < 0, np.nan, calls == code)
        for calls in leads.calls
        for code in np.unique(calls[calls >= 0])
    ]
    return np.vstack(rows if leads.dosages is None else [*rows, leads.dosages], dtype=float)


def _mid_ranks(values: Floats) -> Floats:
    ranks = np.empty_like(values)
    for row, trait, ordered in zip(ranks, values, np.sort(values, axis=1), strict=True):
        row[:] = (ordered.searchsorted(trait, "left") + ordered.searchsorted(trait, "right") + 1) / 2
    return np.where(np.isnan(values), np.nan, ranks)
