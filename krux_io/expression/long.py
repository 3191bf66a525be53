"""Expression in a long table, with a row for each sample and trait, as Olink exports it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from krux_io.arrow import encoded
from krux_io.errors import InputError, notice
from krux_io.expression.labels import LABELS, labelled
from krux_io.model import Expression
from krux_io.samples.ids import pair_ids
from krux_io.tables import MAX_TRAITS, Rows, cells, holds_text, shown
from krux_io.tables.coordinates import coordinates_by_heading
from krux_io.tables.headings import roles_of
from krux_io.tables.orientation import SampleRows
from krux_io.tables.roles import Roles
from krux_io.tables.table import join_rows
from krux_io.validation import some

_MOST_COLUMNS = 64


def is_long(roles: Roles, samples: SampleRows) -> bool:
    """Whether a table with its samples in a column has its traits in another, and not at the head."""
    if roles.named & {"trait", "value"}:
        return True
    if roles.table.width > _MOST_COLUMNS:
        return False
    traits = [
        at for at in roles.headed("trait") if at != samples.column and holds_text(roles.first_cells(at))
    ]
    if not samples.repeats:
        return bool(roles.headed("value")) and any(len(set(roles.first_cells(at))) == 1 for at in traits)
    # Otherwise it is a wide table with a sample that was measured twice.
    return bool(traits or roles.headed("value")) or roles.table.count_rows() >= 2 * len(samples.ids)


def read_long(roles: Roles, samples: SampleRows, known: Sequence[str]) -> Expression:
    """A sample and trait that have no row are missing."""
    roles.by_place(sample=samples.column)
    _find_roles(roles)
    sample_codes, trait_codes = {each: at for at, each in enumerate(samples.ids)}, dict[str, int]()
    labels, places, numbers = [], [], []
    for rows, values in roles.table.parsed(
        [at for role, at in roles.items() if role != "value"], [roles["value"]]
    ):
        seen = len(trait_codes)
        trait, sample = map(_coded, rows.texts(roles["trait"], roles["sample"]), (trait_codes, sample_codes))
        roles.table.check_row_count(len(trait_codes), MAX_TRAITS)
        labels.append(_first_rows(rows, trait, seen))
        places.append(trait * len(sample_codes) + sample)
        numbers.append(values[:, 0])
    matrix = np.full((len(trait_codes), len(sample_codes)), np.nan)
    place = np.concatenate(places)
    matrix.flat[place] = np.concatenate(numbers)
    counts = np.bincount(place, minlength=matrix.size).reshape(matrix.shape)
    kept = _measured_once(counts, list(trait_codes), samples.ids, known, roles)
    return labelled(matrix[:, kept], [samples.ids[at] for at in kept], join_rows(labels), roles)


def _find_roles(roles: Roles) -> None:
    coordinates_by_heading(roles)
    roles.by_heading("value", lambda found: not holds_text(found))
    roles.by_heading("trait")
    for role in LABELS[1:]:
        roles.by_heading(role)
    if "trait" not in roles and "gene_name" in roles:
        roles.by_place(trait=roles["gene_name"])
    for role, fits in ("value", cells.holds_numbers), ("trait", holds_text):
        names = roles.table.names
        found = [
            at for at in roles.free() if fits(roles.first_cells(at)) and names[at] and not roles_of(names[at])
        ]
        if role not in roles and len(found) != 1:
            raise InputError(
                f"{roles.table.path} has several rows for a sample, but its headings don't tell the {role} "
                f"column. If it has a row for each sample and trait, add {roles.option('trait', 'value')}. "
                "Otherwise keep one row for each sample."
            )
        if role not in roles:
            roles[role] = found[0]
    roles.doubt("value", "trait", "sample")
    roles.announce()


def _coded(texts: pa.Array, codes: dict[str, int]) -> NDArray[np.int64]:
    """The code of each text. A new text gets the next."""
    distinct, rows = encoded(texts)
    return np.array([codes.setdefault(text, len(codes)) for text in distinct], np.int64)[rows]


def _first_rows(rows: Rows, trait: NDArray[np.int64], seen: int) -> Rows:
    """The first row of each trait whose code is `seen` or more, in order of code."""
    codes, first = np.unique(trait, return_index=True)
    return rows.at(first[codes >= seen].tolist())


def _measured_once(
    counts: NDArray[np.intp], traits: list[str], samples: list[str], known: Sequence[str], roles: Roles
) -> list[int]:
    """Controls are run on every plate, and are left out. For any other sample, the user must choose."""
    repeated = np.flatnonzero((counts > 1).any(axis=0)).tolist()
    pairing = pair_ids(samples, list(dict.fromkeys(known)))
    in_study = set(pairing.right)
    for at in repeated:
        if pairing.left[at] in in_study or not known:
            trait = traits[int(np.argmax(counts[:, at]))]
            raise InputError(
                f"{roles.table.path} has {counts[:, at].max():,} rows for sample {shown(samples[at])} and "
                f"trait {shown(trait)}. Keep one, or if another column tells the traits apart, add "
                f"{roles.option('trait')}."
            )
    if repeated:
        names = some([samples[at] for at in repeated])
        notice(
            f"{roles.table.path}: left out samples without genotypes that were measured several times: "
            f"{names}."
        )
    return sorted(set(range(len(samples))).difference(repeated))
