"""Checks that every matrix with IDs must pass, wherever it came from."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError
from krux_io.tables import shown

# Sums of squares over millions of samples stay finite below this.
_LARGEST = 1e150


def as_texts(ids: Iterable[Any], name: str) -> list[str]:
    """IDs as text, with accents in one form. None becomes empty."""
    if isinstance(ids, str | bytes) or not np.iterable(ids):
        raise InputError(f"{name}: found {ids!r} where a list of IDs was expected.")
    texts = (
        each.decode(errors="replace") if isinstance(each, bytes) else "" if each is None else str(each)
        for each in ids
    )
    return [text if text.isascii() else unicodedata.normalize("NFC", text) for text in texts]


def as_matrix(values: Any, shape: tuple[int, int], name: str, rows: str) -> NDArray[np.float64]:
    """Values as float64 of the shape that their IDs call for, with NaN for masked ones."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        masked = hasattr(values, "filled")
        matrix = values.astype(np.float64).filled(np.nan) if masked else np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: the values are not a dense matrix of real numbers ({error}).") from None
    if matrix.shape != shape:
        raise InputError(
            f"{name}: the values have shape {matrix.shape}, but the IDs call for {shape[0]:,} {rows} × "
            f"{shape[1]:,} samples. Check that they belong together, and transpose the values if need be."
        )
    return matrix


def first_too_large(values: NDArray[np.float64]) -> tuple[int, ...] | None:
    """The index of the first value that is infinite, or too large to square."""
    if not values.size or not max(np.fmax.reduce(values, None), -np.fmin.reduce(values, None)) > _LARGEST:
        return None
    return tuple(np.argwhere(np.abs(values) > _LARGEST)[0].tolist())


def check_unique(ids: Sequence[str], name: str, kind: str) -> None:
    """Refuse empty and repeated IDs. `kind` is `sample` or `trait`."""
    counts = Counter(ids)
    if "" in counts:
        raise InputError(f"{name}: {kind} number {list(ids).index('') + 1:,} has no ID. Name or remove it.")
    if len(counts) < len(ids):
        repeated = [each for each, count in counts.items() if count > 1]
        raise InputError(f"{name} has duplicate {kind} IDs: {some(repeated)}. Rename or remove the repeats.")


def some(ids: Sequence[str], limit: int = 4, total: int = 0) -> str:
    """A few IDs for a message. `total` is their number, if `ids` holds only the first of them."""
    rest = max(total, len(ids)) - limit
    more = f" and {rest:,} more" if rest > 0 else ""
    return ", ".join(map(shown, ids[:limit])) + more if len(ids) else "none"
