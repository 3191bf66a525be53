"""What −1 means in a matrix of codes: a missing call, as in kruX, or a homozygote, as in rrBLUP."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError, notice

MEANINGS = ("missing", "homozygote")

_TOO_OFTEN_MISSING = 0.15


def is_homozygote(batches: Iterable[NDArray[Any]], meaning: str | None, name: str) -> bool:
    """Whether −1 is a homozygote in a matrix of markers × samples. `meaning` is what the user said."""
    if meaning is not None:
        return meaning == "homozygote"
    found = likely_meaning(batches)
    if found is None:
        raise InputError(
            f"{name} holds only -1, 0 and 1, and their frequencies don't tell whether -1 is a genotype. Add "
            "--minus-one homozygote or --minus-one missing."
        )
    if found == "homozygote":
        notice(
            f"{name} is coded -1, 0 and 1, which were read as three genotypes. If -1 is a missing call, add "
            "--minus-one missing."
        )
    return found == "homozygote"


def likely_meaning(batches: Iterable[NDArray[Any]]) -> str | None:
    """One of `MEANINGS`, or None if the codes leave it open.

    Beside any code above 1 it is missing. Among 0 and 1 alone, it is a homozygote if it is about as frequent
    as the heterozygotes predict, and missing only if it is far rarer than that and alike at every marker.
    """
    counts, has_gaps = [], False
    for codes in batches:
        counts.append(np.stack([(codes == code).sum(axis=1) for code in (-1, 0, 1)]))
        present = np.count_nonzero(codes >= -1)
        if present > counts[-1].sum():
            return "missing"
        has_gaps = has_gaps or bool(present < codes.size)
    low, middle, high = np.hstack([np.zeros((3, 0)), *counts])
    if not low.any():
        return "missing"
    calls = np.maximum(low + middle + high, 1)
    expected = ((low + middle / 2) ** 2 / calls).sum()
    if has_gaps or low.sum() >= min(0.7 * expected, _TOO_OFTEN_MISSING * calls.sum()):
        return "homozygote"
    likely = calls * low.sum() / calls.sum()
    is_even = (low <= likely + 4 * np.sqrt(likely) + 2).all()
    return "missing" if low.sum() < expected / 2 and is_even else None
