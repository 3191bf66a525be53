"""Positions in frames: in the columns of the data's own frame, or in a second frame with the same index."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from krux_io.errors import InputError, notice
from krux_io.expression.checks import checked_labels
from krux_io.frames.values import labels_of, numbers_of
from krux_io.model import Expression
from krux_io.tables import MISSING
from krux_io.tables.headings import roles_of
from krux_io.traits.ids import find_traits
from krux_io.validation import as_texts, check_unique, some

_ROLES = ("chrom", "pos", "start", "end", "strand", "group", "gene_name", "gene_type")


def position_columns(frame: Any) -> dict[str, Any]:
    """The labels of `chrom` with `pos`, or with `start` and `end`, and of what else describes a trait."""
    headed = [(roles, label) for label in frame.columns if (roles := roles_of(str(label)))]
    ranked = ((roles[role], role, label) for roles, label in headed for role in _ROLES if role in roles)
    found = {role: label for _, role, label in sorted(ranked, key=lambda each: each[0])[::-1]}
    return found if "chrom" in found and ("pos" in found or {"start", "end"} <= found.keys()) else {}


def without_positions(frame: Any) -> Any:
    labels = list(position_columns(frame).values())
    return frame.drop(columns=labels) if labels else frame


def with_trait_positions(expression: Expression, frame: Any, name: str) -> Expression:
    """`start` and `end` are as in BED. Without them, `pos` is one base counted from 1, such as a TSS."""
    rows = _rows_of(frame, expression.trait_ids, name, "trait")
    span: Any = (
        _numbers(rows, ["start", "end"], name)
        if "start" in rows
        else _numbers(rows, ["pos"] * 2, name) - [[1], [0]]
    )
    strand = _texts(rows["strand"]) if "strand" in rows else None
    groups = _texts(rows["group"]) if "group" in rows else expression.group_ids
    genes: Any = {f"{role}s": _texts(rows[role]) for role in ("gene_name", "gene_type") if role in rows}
    placed = replace(
        expression,
        chrom=_texts(rows["chrom"]),
        start=span[0],
        end=span[1],
        strand=strand,
        group_ids=groups,
        **genes,
    )
    return checked_labels(placed, name)


def gene_names_in(frame: Any, trait_ids: Sequence[str]) -> list[str] | None:
    """Each trait's gene, if a frame of positions names them."""
    if (label := position_columns(frame).get("gene_name")) is None:
        return None
    names = _texts(frame[label])
    return [names[rows[0]] if rows else "" for rows in find_traits(trait_ids, labels_of(frame.index))]


def marker_places(variant_ids: Sequence[str], frame: Any, name: str) -> tuple[list[str], Any]:
    """Each marker's chromosome and position, counted from 1. They are empty and 0 where unknown."""
    rows = _rows_of(frame, variant_ids, name, "marker")
    if "pos" not in rows:
        raise InputError(f"Markers are placed by the columns chrom and pos, but {name} has no pos. Add it.")
    chrom, (pos,) = _texts(rows["chrom"]), _numbers(rows, ["pos"], name)
    placed = np.array([each not in MISSING for each in chrom], bool) & ~np.isnan(pos)
    return np.where(placed, chrom, "").tolist(), np.where(placed, pos, 0)


def _rows_of(frame: Any, ids: Sequence[str], name: str, kind: str) -> Any:
    """The position columns, named for their roles, with a row for each ID. An absent ID has NaN."""
    if not (columns := position_columns(frame)):
        raise InputError(
            f"Positions need the columns chrom and pos, or chrom, start and end, but {name} has "
            f"{some(as_texts(frame.columns, name))}. Rename them."
        )
    if "start" not in columns or "end" not in columns:
        columns = {role: label for role, label in columns.items() if role not in ("start", "end")}
    if repeated := [label for label in columns.values() if list(frame.columns).count(label) > 1]:
        raise InputError(f"There are several columns called {some(repeated)} in {name}. Keep one.")
    labels, table = labels_of(frame.index), frame[list(columns.values())].set_axis(list(columns), axis=1)
    if labels == list(ids):
        return table
    check_unique(labels, name, kind)
    if kind == "trait":
        rows = [found[0] if len(found) == 1 else -1 for found in find_traits(ids, labels)]
    else:
        rows = table.set_axis(labels).index.get_indexer(ids).tolist()
    absent = [each for each, row in zip(ids, rows, strict=True) if row < 0]
    if len(absent) == len(ids):
        raise InputError(
            f"The index of {name} ({some(labels)}) has none of the {kind}s ({some(ids)}). "
            "Index it by their IDs."
        )
    if absent:
        notice(f"{len(absent):,} of the {kind}s are not in {name}, and so have no position: {some(absent)}.")
    return table.reset_index(drop=True).reindex(rows)


def _numbers(rows: Any, roles: list[str], name: str) -> Any:
    return numbers_of(rows[roles], name).T.astype(np.float64)


def _texts(column: Any) -> list[str]:
    """pandas turns chromosome 1 or strand −1 into a float where the column has gaps."""
    cells = column.astype(object).where(column.notna(), "")
    return [f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in cells]
