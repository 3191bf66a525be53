"""One list of traits from several expression files."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from krux_io.errors import InputError
from krux_io.model import Expression
from krux_io.validation import check_unique, some

# What a trait has for each part that only the other files give.
_UNKNOWN = {"chrom": "", "start": 0, "end": 0, "strand": ".", "gene_names": "", "gene_types": ""}


def join_traits(parts: Sequence[Expression], names: Sequence[str]) -> Expression:
    """All that is known of the traits but their values, which is left without samples."""
    _check_ids(parts, names)
    ids = [trait for part in parts for trait in part.trait_ids]
    labels: dict[str, Any] = {}
    for name, unknown in _UNKNOWN.items():
        if any(getattr(part, name) is not None for part in parts):
            column = [
                each for part in parts for each in _or_else(part, name, [unknown] * len(part.trait_ids))
            ]
            labels[name] = np.array(column, np.int64) if name in ("start", "end") else column
    if any(part.group_ids is not None for part in parts):
        labels["group_ids"] = [each for part in parts for each in _or_else(part, "group_ids", part.trait_ids)]
    return Expression(np.empty((len(ids), 0)), ids, [], **labels)


def _or_else(part: Expression, name: str, otherwise: Sequence[Any]) -> Sequence[Any]:
    return otherwise if (column := getattr(part, name)) is None else column


def _check_ids(parts: Sequence[Expression], names: Sequence[str]) -> None:
    owners: dict[str, str] = {}
    for part, name in zip(parts, names, strict=True):
        check_unique(part.trait_ids, name, "trait")
        if repeated := [trait for trait in part.trait_ids if trait in owners]:
            raise InputError(
                f"{owners[repeated[0]]} and {name} both have the traits {some(repeated)}. Each file must "
                "hold its own traits, for the same samples. If they hold different samples, join them first."
            )
        owners.update(dict.fromkeys(part.trait_ids, name))
