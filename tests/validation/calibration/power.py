"""Power at the settings for which the method was first designed: 300 samples and 200 unlinked markers."""

import numpy as np
from scipy import stats
from validation.calibration import studies
from validation.calibration.measures import LEVEL, gene_pvalues, seeded

SAMPLES, EFFECT = 300, 0.26

# The trial does not give the scale of its t noise. This one gives the earlier method the power it had there.
_T_SCALE = 0.75

TARGETS = {
    ("ancestry", "normal"): 59,
    ("ancestry", "log-normal"): 60,
    ("ancestry", "one 50-SD outlier"): 55,
    ("ancestry", "20% zeros"): 58,
    ("ancestry", "60% zeros"): 44,
    ("sex on X", "80% zeros"): 32,
    ("many", "log-normal"): 53,
    ("many", "t₃ noise"): 55,
}
"""The percentage of true genes with p ≤ 0.05 in the NumPy trial of the method."""


def unlinked_cohort(rng, design, windows):
    group = np.arange(SAMPLES) % {"ancestry": 3, "sex on X": 2, "many": 1}[design]
    frequency = rng.uniform(0.1, 0.5, (windows * studies.WINDOW_MARKERS, 1))
    if design == "ancestry":  # Balding and Nichols's model, with an Fst of 0.1.
        frequency = rng.beta(9 * frequency, 9 * (1 - frequency), (len(frequency), 3))[:, group]
    first, second = (rng.random((2, len(frequency), SAMPLES)) < frequency).astype(np.int8)
    calls = first + np.where((design == "sex on X") & (group == 1), first, second)
    covariates = (group == np.unique(group)[1:, None]).astype(float)
    return studies.Cohort(
        design, calls, calls, group, rng.normal(size=(30, SAMPLES)) if design == "many" else covariates
    )


def rates(options, design, shape, *, genes, windows, permutations):
    """The percentages of null genes and of true genes with p ≤ 0.05. Half of the genes are true."""
    rng = seeded("power", design, shape)
    people, is_true = unlinked_cohort(rng, design, windows), np.arange(genes) < genes // 2
    noise = (
        _T_SCALE * rng.standard_t(3, (genes, SAMPLES))
        if shape == "t₃ noise"
        else rng.normal(size=(genes, SAMPLES))
    )
    values = noise + studies.eqtl_effects(rng, people, genes, EFFECT) * is_true[:, None]
    values += rng.normal(0, 0.3, (genes, len(people.covariates))) @ people.covariates
    if shape == "log-normal":
        values = np.exp(values)
    if shape.endswith("outlier"):
        values[np.arange(genes), rng.integers(SAMPLES, size=genes)] += 50
    if shape.endswith("zeros"):
        values = np.maximum(values - stats.scoreatpercentile(values, int(shape[:2]), axis=1)[:, None], 0)
    reached = gene_pvalues(people, values, options, permutations=permutations)[0] <= LEVEL
    return 100 * reached[~is_true].mean(), 100 * reached[is_true].mean()
