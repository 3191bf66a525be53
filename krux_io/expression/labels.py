"""What a table says of its traits beside their values."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError, notice
from krux_io.model import Expression
from krux_io.tables import Rows
from krux_io.tables.coordinates import first_base, has_coordinates, is_in_bed_order
from krux_io.tables.roles import Roles
from krux_io.traits.intervals import Intervals, names_by_position, read_places, read_texts

LABELS = ("chrom", "strand", "group", "gene_name", "gene_type")
"""The roles that the headings of an expression table may give, beside the ID and the coordinates."""


def labelled(values: NDArray[np.float64], samples: list[str], labels: Rows, roles: Roles) -> Expression:
    """`labels` has a row for each trait."""
    places = _places(labels, roles) if has_coordinates(roles) else None
    if places and "trait" not in roles:
        ids = names_by_position(places)
        notice(f"{roles.table.path} has no column of IDs, so its traits are named by position, as {ids[0]}.")
    else:
        ids = labels.strings(roles["trait"])
    groups, names, types = (read_texts(labels, roles, role) for role in ("group", "gene_name", "gene_type"))
    expression = Expression(values, ids, samples, group_ids=groups, gene_names=names, gene_types=types)
    return expression if places is None else replace(expression, **vars(places))


def _places(labels: Rows, roles: Roles) -> Intervals | None:
    """Outside a BED they are only annotation, which must not keep a scan without positions from running."""
    try:
        return read_places(labels, roles, first_base(roles, "trait", otherwise=0))
    except InputError as error:
        if is_in_bed_order(roles) or "trait" not in roles or roles.named - {"trait"}:
            raise
        notice(f"The positions in the expression were not used. {error}")
        return None
