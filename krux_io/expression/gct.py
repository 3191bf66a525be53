"""Expression in GCT 1.2 or 1.3, as GTEx publishes it."""

from __future__ import annotations

import re
from pathlib import Path

from krux_io.errors import InputError
from krux_io.expression.labels import LABELS, labelled
from krux_io.expression.reader import ExpressionOptions, ExpressionReader
from krux_io.model import Expression
from krux_io.tables import Table, head_lines, open_table, read_head
from krux_io.tables.decoding import read_blocks
from krux_io.tables.matrix import find_labels, read_values
from krux_io.tables.roles import Roles

_VERSION = re.compile(r'"?#1[.,][23][\s,;"]*')


class GctReader(ExpressionReader):
    @classmethod
    def recognise(cls, path: Path, head: bytes) -> int:
        if any(map(_VERSION.fullmatch, head_lines(head)[:1])):
            return 3
        return 2 if ".gct" in [suffix.lower() for suffix in path.suffixes[-2:]] else 0

    @classmethod
    def read(cls, path: Path, options: ExpressionOptions) -> Expression:
        traits, samples, trait_notes, sample_notes = _dimensions(path)
        table = open_table(path, skip=2)
        first_value = 1 + trait_notes
        if table.width != first_value + samples or table.short_header or not samples:
            raise InputError(
                f"{path} declares {samples:,} samples after {first_value} columns of names, but its header "
                f"has {table.width - table.short_header:,} cells. Correct the second line or the header."
            )
        roles = _roles(table.without_first_rows(sample_notes), first_value, options)
        labels, values = read_values(roles.table, list(roles.values()), range(first_value, table.width))
        if len(values) != traits:
            raise InputError(
                f"{path} declares {traits:,} traits but holds {len(values):,}. If it is cut off, copy it "
                "again. If rows were removed or added on purpose, correct the second line."
            )
        return labelled(values, table.names[first_value:], labels, roles)


def _roles(table: Table, first_value: int, options: ExpressionOptions) -> Roles:
    roles = Roles(table, "expression", options.column_roles)
    roles.samples = set(range(first_value, table.width))
    find_labels(roles, "trait", LABELS)
    # Beside Ensembl IDs, GTEx describes a gene by its symbol.
    if "Description" in table.names[:first_value] and "trait" in roles:
        at = table.names.index("Description")
        pairs = zip(roles.first_cells(roles["trait"]), roles.first_cells(at), strict=False)
        if all(trait.startswith("ENS") and " " not in text for trait, text in pairs):
            roles.by_place(gene_name=at)
    return roles


def _dimensions(path: Path) -> list[int]:
    """The numbers of traits, samples, annotation columns and annotation rows."""
    version, counts, *_ = [*head_lines(read_head(path)), "", ""]
    words = re.findall(r'[^\s,;"]+', counts)
    if (
        _VERSION.fullmatch(version)
        and len(words) in (2, 4)
        and all(re.fullmatch("[0-9]{1,12}", w) for w in words)
    ):
        return [*map(int, words), 1, 0][:4]
    next(read_blocks(path), None)  # If it is no text, this says why.
    raise InputError(
        f"{path} does not begin as a GCT file does, with #1.2 or #1.3 and then a line that counts the rows "
        "and columns. For a plain matrix, add --expression-format matrix."
    )
