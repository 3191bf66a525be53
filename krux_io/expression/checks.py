"""Hold expression from any adapter, or from the user's own arrays, to what the engine expects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError
from krux_io.model import Expression
from krux_io.tables import MISSING, shown
from krux_io.traits.intervals import strand_sign
from krux_io.validation import as_matrix, as_texts, first_too_large

# The fruit fly has genes called na and nan.
_NO_LABEL = MISSING - {"na", "nan"}


def checked(expression: Expression, name: str) -> Expression:
    """The same expression in the declared types, with every part of the right length."""
    traits, samples = as_texts(expression.trait_ids, name), as_texts(expression.sample_ids, name)
    values = as_matrix(expression.values, (len(traits), len(samples)), name, "traits")
    if not values.size:
        raise InputError(
            f"{name} has {len(traits):,} traits and {len(samples):,} samples. Check what made it."
        )
    return checked_labels(replace(expression, values=values, trait_ids=traits, sample_ids=samples), name)


def checked_labels(expression: Expression, name: str) -> Expression:
    """As `checked`, for what describes the traits. The values and IDs are taken as they are."""
    values, traits, samples = expression.values, expression.trait_ids, expression.sample_ids
    for part in ("chrom", "start", "end", "strand", "group_ids", "gene_names", "gene_types"):
        column = getattr(expression, part)
        if column is not None and (
            isinstance(column, str) or not np.iterable(column) or len(list(column)) != len(traits)
        ):
            raise InputError(
                f"{name} has {len(traits):,} traits, but not as many in `{part}`. Give one for each."
            )
    groups = None
    if expression.group_ids is not None:
        pairs = zip(as_texts(expression.group_ids, name), traits, strict=True)
        groups = [trait if group in MISSING else group for group, trait in pairs]
    names, types = _labels(expression.gene_names, name), _labels(expression.gene_types, name)
    result = Expression(values, traits, samples, group_ids=groups, gene_names=names, gene_types=types)
    return _with_positions(result, expression, name)


def check_finite(expression: Expression, name: str) -> None:
    """Refuse infinities. They have a rank, but no residual and no slope, and they aren't missing either."""
    if (place := first_too_large(expression.values)) is not None:
        trait, sample = expression.trait_ids[place[0]], expression.sample_ids[place[1]]
        raise InputError(
            f"{name}: trait {shown(trait)} is {expression.values[place]} in sample {shown(sample)}, but "
            "values must be finite and within ±1e150. If it is the logarithm of 0, add a pseudocount; if "
            "unknown, write NA."
        )


def _labels(given: Sequence[str] | None, name: str) -> list[str] | None:
    """Gene names or types, with empty text for the unknown, or None if none is known."""
    if given is None:
        return None
    texts = as_texts((None if isinstance(each, float) and np.isnan(each) else each for each in given), name)
    labels = ["" if text in _NO_LABEL else text for text in texts]
    return labels if any(labels) else None


def _with_positions(result: Expression, given: Expression, name: str) -> Expression:
    if given.chrom is None and given.start is None and given.end is None:
        return result
    if given.chrom is None or given.start is None or given.end is None:
        raise InputError(f"{name} has only some of `chrom`, `start` and `end`. Give all three or none.")
    chrom = as_texts(given.chrom, name)
    start, end = as_matrix([given.start, given.end], (2, len(chrom)), f"{name} (`start` and `end`)", "rows")
    placed = np.array([each not in MISSING for each in chrom]) & ~np.isnan(start) & ~np.isnan(end)
    sound = (
        (start >= 0) & (start <= end) & (end <= 2**53) & (start == np.floor(start)) & (end == np.floor(end))
    )
    for row in np.flatnonzero(placed & ~sound)[:1]:
        raise InputError(
            f"{name}: trait {shown(result.trait_ids[row])} runs from {start[row]:.15g} to {end[row]:.15g}, "
            "but these must be whole numbers with 0 ≤ start ≤ end. Correct them."
        )
    return replace(
        result,
        chrom=[each if known else "" for each, known in zip(chrom, placed.tolist(), strict=True)],
        start=_where_placed(start, placed),
        end=_where_placed(end, placed),
        strand=None
        if given.strand is None
        else _strands(as_texts(given.strand, name), result.trait_ids, name),
    )


def _where_placed(positions: NDArray[Any], placed: NDArray[np.bool_]) -> NDArray[np.int64]:
    return np.where(placed, positions, 0).astype(np.int64)


def _strands(cells: list[str], traits: Sequence[str], name: str) -> list[str]:
    signs = [strand_sign(cell) or "" for cell in cells]
    if "" in signs:
        row = signs.index("")
        raise InputError(
            f"{name}: trait {shown(traits[row])} has the strand {shown(cells[row])}. Write +, - or ."
        )
    return signs
