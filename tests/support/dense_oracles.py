"""Naive forms of gkw, linear and anova for one pair, which share no code with the engine."""

import numpy as np
from scipy import stats


def literal_gkw(y, p):
    """H* by equation 5 or 6 of Acar and Sun, with the correction for ties of their section 2.3.2."""
    big_n, k = p.shape
    r = stats.rankdata(y)
    t = np.unique(y, return_counts=True)[1]
    ties = ((t - 1) * t * (t + 1)).sum()

    def squares(i):
        return ((p[:, i] - p[:, i].mean()) ** 2).sum()

    def standardised(i):
        variance = big_n * (big_n + 1) / 12 * squares(i) - ties / (12 * (big_n - 1)) * squares(i)
        return ((p[:, i] * r).sum() - (big_n + 1) / 2 * p[:, i].sum()) / np.sqrt(variance)

    if k == 2:
        return standardised(0) ** 2
    rho = ((p[:, 0] - p[:, 0].mean()) * (p[:, 1] - p[:, 1].mean())).sum() / np.sqrt(squares(0) * squares(1))
    first, second = standardised(0), standardised(1)
    return 1 / (1 - rho**2) * (first**2 + second**2 - 2 * rho * first * second)


def residual(y, design):
    return y - design @ np.linalg.lstsq(design, y, rcond=1e-10)[0]


def naive_gkw(y, p):
    """The statistic, df, n and p-value for samples × groups of probabilities, or None for no test."""
    both = ~np.isnan(y) & ~np.isnan(p).any(axis=1)
    y, p = y[both], p[both] / p[both].sum(axis=1, keepdims=True)
    if len(set(y)) < 2 or (df := np.linalg.matrix_rank(p - p.mean(axis=0), tol=1e-8)) == 0:
        return None
    ranks = stats.rankdata(y) - (len(y) + 1) / 2
    statistic = (len(y) - 1) * (1 - (residual(ranks, p) ** 2).sum() / (ranks**2).sum())
    return statistic, df, len(y), stats.chi2.sf(statistic, df)


def naive_model(test, y, x, covariates):
    """As `naive_gkw` for linear or anova, by two regressions. NaN in `x` is missing, and `y` is complete."""
    null = np.c_[np.ones(len(y)), covariates.T]
    codes, sizes = np.unique(x[~np.isnan(x)], return_counts=True)
    if len(codes) < 2:
        return None
    if test == "linear":
        columns, df = np.where(np.isnan(x), np.nanmean(x), x), 1
    else:
        columns, df = (
            np.where(np.isnan(x), codes[sizes.argmax()], x)[:, None] == codes,
            max(2, len(codes) - 1),
        )
    full, left = np.c_[null, columns], len(y) - null.shape[1] - df
    if left < 1 or np.linalg.matrix_rank(full) == null.shape[1]:
        return None
    before, after = (residual(y, null) ** 2).sum(), (residual(y, full) ** 2).sum()
    ratio = max(before - after, 0) / df / (after / left)
    pvalue = stats.f.sf(ratio, df, left)
    if test == "anova":
        return ratio, df, len(y), pvalue
    return np.sign(np.linalg.lstsq(full, y)[0][-1]) * np.sqrt(ratio), left, len(y), pvalue
