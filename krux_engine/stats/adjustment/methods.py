"""The two ways in which a rank test can treat covariates. This imports no arithmetic, so it is quick."""

from __future__ import annotations

from krux_engine.keywords import require
from krux_io.errors import notice

METHODS = ("both", "trait")

TRAIT_ONLY_FAULT = (
    "ranks least-squares residuals and leaves the genotypes unadjusted. That gives false positives where a "
    "covariate tracks genotype (ancestry, or sex on X), which permutations don't reveal, and it is not "
    "robust to outliers"
)


def check_method(adjust: object) -> None:
    require(adjust in METHODS, "adjust", adjust, " or ".join(METHODS))


def warn_of_method(adjust: str | None, covariates: int) -> None:
    if adjust == "trait" and covariates:
        notice(f"--adjust trait {TRAIT_ONLY_FAULT}. Use it only to repeat a run of krux 0.2.0 or earlier.")
