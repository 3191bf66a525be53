"""P-values and critical values from the null distribution of H itself, with no chi-squared approximation."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from krux_engine.keywords import keywords
from krux_engine.stats.significance.rank_sums import RankSumCounter, RankSums, sample_rank_sums
from krux_io.errors import InputError

METHODS = ("auto", "exact", "simulation")
SIMULATIONS = 100_000
SEED = 1
_AUTOMATIC_WORK = 2e9  # A few seconds.


class ExactPValue(NamedTuple):
    """A value of H, and the chance under the null of one at least as large."""

    statistic: float
    pvalue: float

    error: float
    """The standard error of a simulated `pvalue`, and 0 for an exact one."""

    method: str
    """`exact`, `simulation`, or `none` where there is no test and the numbers are NaN."""


NO_TEST = ExactPValue(math.nan, math.nan, math.nan, "none")


@keywords()
def exact_pvalue(
    values: ArrayLike,
    groups: ArrayLike,
    *,
    method: str = "auto",
    simulations: int = SIMULATIONS,
    seed: int = SEED,
) -> ExactPValue:
    """The Kruskal-Wallis test of one trait, over all the ways to assign its values to groups of these sizes.

    Args:
        values: One a sample. NaN is missing.
        groups: One whole-number code a sample. NaN or a negative code is missing.
        method: `auto` counts every shuffle where that takes at most a few seconds, and otherwise simulates.
            `exact` and `simulation` insist.
        simulations: How many random shuffles to draw, if it comes to that.

    >>> exact_pvalue([1.2, 0.4, 3.1, 2.2, 5.0, 4.1], [0, 0, 1, 1, 2, 2]).pvalue == 6 / 90
    True
    """
    plan = NullPlan(method, simulations, seed)
    values, groups = _complete_samples(values, groups)
    _, codes, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    scores = _scores(values)
    if len(sizes) < 2 or not scores.any():
        return NO_TEST
    order = np.argsort(sizes)
    null = _Null(np.sort(scores), sizes[order].tolist(), plan)
    sums = np.array([[scores[codes == code].sum()] for code in order[:-1]])
    observed = int(null.spreads(sums)[0])
    reached = total = 0.0
    for outcomes in null.outcomes():
        reached += outcomes.weights[null.spreads(outcomes.sums) >= observed].sum()
        total += outcomes.weights.sum()
    return null.answer(observed, reached, total)


@keywords()
def critical_value(
    group_sizes: Sequence[int],
    alpha: float,
    *,
    values: ArrayLike | None = None,
    method: str = "auto",
    simulations: int = SIMULATIONS,
    seed: int = SEED,
) -> ExactPValue:
    """The least attainable H whose p-value is at most `alpha`, with that p-value: the test's true level.

    Where even the largest H is likelier than `alpha`, the statistic is infinite and the p-value 0.

    Args:
        values: The pooled observations in any order, of which only the ties matter. By default none are tied.
        method, simulations, seed: As in `exact_pvalue`.

    >>> round(critical_value([5, 5, 5], 0.05).statistic, 2)
    5.78
    """
    plan = NullPlan(method, simulations, seed)
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise InputError(f"alpha is {alpha!r}. Give a level between 0 and 1, such as 0.05.")
    sizes = _checked_sizes(group_sizes)
    null = _Null(_pooled_scores(values, sum(sizes)), sizes, plan)
    if not null.counted and null.pvalue(0, simulations) >= alpha:
        raise InputError(
            f"{simulations:,} simulations cannot show a level of {alpha:g}. Ask for about {100 / alpha:,.0f}."
        )
    batches = list(null.outcomes())
    spreads = np.concatenate([null.spreads(outcomes.sums) for outcomes in batches])
    distinct, index = np.unique(spreads, return_inverse=True)
    weights = np.bincount(index, np.concatenate([outcomes.weights for outcomes in batches]))
    reached = np.cumsum(weights[::-1])[::-1]
    rare = np.flatnonzero(null.pvalue(reached, reached[0]) <= alpha)
    if not len(rare):
        return ExactPValue(math.inf, 0.0, 0.0, null.method)
    return null.answer(int(distinct[rare[0]]), reached[rare[0]], reached[0])


@dataclass(frozen=True)
class NullPlan:
    """How the null distribution is to be found, checked."""

    method: str
    simulations: int
    seed: int

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"The method is {self.method!r}. Give one of {', '.join(METHODS)}.")
        for name, value, least in [("number of simulations", self.simulations, 1), ("seed", self.seed, 0)]:
            if not isinstance(value, Integral) or value < least:
                raise InputError(f"The {name} is {value!r}. Give a whole number of at least {least}.")


class _Null:
    """The null distribution for sorted scores that sum to 0, and sorted group sizes.

    H is (n − 1) × Σ(group sum² / group size) / Σ score². Shuffles are compared by their spread: the first sum
    times a common multiple of the sizes. It is a whole number, so no rounding decides which shuffles tie.
    """

    def __init__(self, scores: NDArray[np.int64], sizes: list[int], plan: NullPlan) -> None:
        self._scores, self._sizes, self._plan = scores, sizes, plan
        self._multiple = math.lcm(*sizes)
        self._largest_spread = self._multiple * sum(score * score for score in scores.tolist())
        self._counter = RankSumCounter(scores, sizes)
        most_work = math.inf if plan.method == "exact" else _AUTOMATIC_WORK
        self.counted = plan.method != "simulation" and self._counter.can_count(most_work)
        if plan.method == "exact" and not self.counted:
            raise InputError(
                f"Groups of {', '.join(map(str, sizes))} samples have too many outcomes to count in memory. "
                "Use the method auto or simulation."
            )
        self.method = "exact" if self.counted else "simulation"

    def outcomes(self) -> Iterable[RankSums]:
        if self.counted:
            return [self._counter.count()]
        return sample_rank_sums(self._scores, self._sizes, self._plan.simulations, self._plan.seed)

    def spreads(self, minor_sums: NDArray[np.int64]) -> NDArray[Any]:
        kind = np.int64 if self._largest_spread < 2**63 else object
        sums = [*minor_sums, -minor_sums.sum(axis=0)]
        pairs = zip(sums, self._sizes, strict=True)
        return np.asarray(sum(row.astype(kind) ** 2 * (self._multiple // size) for row, size in pairs))

    def pvalue(self, reached: Any, total: float) -> Any:
        # The observed shuffle counts as a random one, which keeps a simulated p-value valid and above 0.
        return reached / total if self.counted else (reached + 1) / (total + 1)

    def answer(self, spread: int, reached: float, total: float) -> ExactPValue:
        pvalue = min(float(self.pvalue(reached, total)), 1.0)
        error = 0.0 if self.counted else math.sqrt(pvalue * (1 - pvalue) / total)
        statistic = (len(self._scores) - 1) * spread / self._largest_spread
        return ExactPValue(statistic, pvalue, error, self.method)


def _scores(values: NDArray[np.float64]) -> NDArray[np.int64]:
    """Twice each mid-rank's distance from the mean rank, which is a whole number."""
    _, index, ties = np.unique(values, return_inverse=True, return_counts=True)
    return (2 * np.cumsum(ties) - ties - len(values))[index]


def _vector(name: str, data: ArrayLike) -> NDArray[np.float64]:
    try:
        vector = np.ma.filled(np.ma.asarray(data, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}.") from None
    if vector.ndim != 1:
        raise InputError(f"{name} has the shape {vector.shape}. Give a flat list of numbers.")
    return vector


def _complete_samples(
    values: ArrayLike, groups: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    values, groups = _vector("values", values), _vector("groups", groups)
    if len(values) != len(groups):
        raise InputError(
            f"There are {len(values):,} values but {len(groups):,} groups. Give as many of each."
        )
    called = groups >= 0
    odd = groups[called & ((groups != np.floor(groups)) | np.isinf(groups))]
    if len(odd):
        raise InputError(f"groups holds {odd[0]:g}, but codes are whole numbers. Round dosages to calls.")
    complete = called & ~np.isnan(values)
    return values[complete], groups[complete]


def _checked_sizes(group_sizes: Sequence[int]) -> list[int]:
    sizes = _vector("group_sizes", group_sizes)
    if not (np.isfinite(sizes) & (sizes >= 0) & (sizes == np.floor(sizes))).all() or (sizes > 0).sum() < 2:
        raise InputError(f"group_sizes is {group_sizes!r}. Give whole numbers, at least two of them above 0.")
    return sorted(int(size) for size in sizes if size)


def _pooled_scores(values: ArrayLike | None, samples: int) -> NDArray[np.int64]:
    pooled = np.arange(samples, dtype=np.float64) if values is None else _vector("values", values)
    scores = _scores(np.sort(pooled[~np.isnan(pooled)]))
    if len(scores) != samples:
        raise InputError(
            f"The groups hold {samples:,} samples, but there are {len(scores):,} values. Give one a sample."
        )
    if not scores.any():
        raise InputError("All the values are equal, so H is undefined. Give values that vary.")
    return scores
