"""Storey's q-values against R's qvalue package, and Benjamini-Hochberg's against SciPy."""

import subprocess

import numpy as np
import pytest
from scipy import stats

from krux_engine.stats.significance.qvalues import estimate_pi0, qvalues

SCRIPT = """
p <- as.matrix(read.table(file("stdin")))
for (row in seq_len(nrow(p))) for (lambda in list(seq(0.05, 0.95, 0.05), 0.85, 0.5, 0)) {
  fit <- qvalue::qvalue(p[row, ], lambda = lambda, lfdr.out = FALSE)
  cat(sprintf("%.17g", c(fit$pi0, fit$qvalues)), "\\n")
}
"""


def mixture(null, seed):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(600) < null, rng.random(600), rng.beta(0.1, 8, 600))


def test_q_values_are_those_of_r(rscript):
    sets = [mixture(0.3, 0), mixture(0.8, 1), mixture(1, 2), np.ceil(mixture(0.5, 3) * 101) / 101]
    text = "".join(" ".join(map(repr, pvalues.tolist())) + "\n" for pvalues in sets)
    done = subprocess.run([rscript("qvalue"), "-e", SCRIPT], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    answers = np.loadtxt(done.stdout.splitlines()).reshape(len(sets), 4, -1)
    for pvalues, by_lambda in zip(sets, answers, strict=True):
        for at, expected in zip([None, 0.85, 0.5, 0], by_lambda, strict=True):
            share = estimate_pi0(pvalues, at)
            # R stops its search for the spline's penalty a little short of 3 degrees of freedom.
            np.testing.assert_allclose(
                [share, *qvalues(pvalues, share)], expected, rtol=1e-12 if at is not None else 1e-4
            )


def test_a_share_of_one_gives_benjamini_hochberg():
    np.testing.assert_allclose(
        qvalues(mixture(0.5, 4)), stats.false_discovery_control(mixture(0.5, 4)), rtol=1e-12
    )


@pytest.mark.parametrize(
    ("pvalues", "at"),
    [
        (np.linspace(0, 0.9, 500), None),
        (np.linspace(0, 0.4, 500), 0.5),
        (np.linspace(0, 1, 99), None),
        (np.r_[np.linspace(0, 0.6, 5000), 0.99], None),
    ],
    ids=["none near 1", "none above lambda", "too few", "spline below 0"],
)
def test_the_estimate_pi0_is_not_guessed(pvalues, at):
    assert estimate_pi0(pvalues, at) is None
