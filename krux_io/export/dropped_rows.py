"""Rows that a format can't hold as they are. None is left out or altered without a word."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from urllib.parse import quote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from krux_io.errors import InputError, notice
from krux_io.model import VARIANT_SCHEMA
from krux_io.validation import some

Flaws = Mapping[str, pa.ChunkedArray]
"""For each reason, which rows have it. Null counts as true."""

BLANKS = " \t\r\n\v\f"


def unplaced(table: pa.Table) -> Flaws:
    return {"have no position": pc.or_(table["chrom"].is_null(), table["pos"].is_null())}


def without_effect(table: pa.Table) -> Flaws:
    """The rows that have no effect of one allele against another, with its error and frequency."""
    return {
        "have several ALT alleles (split them with bcftools norm -m- before the scan)": pc.match_substring(
            table["effect_allele"].fill_null(""), ","
        ),
        "have no slope or standard error": pc.invert(
            pc.and_(pc.is_finite(table["slope"]), pc.greater(table["slope_se"], 0))
        ),
        "have no allele frequency between 0 and 1": pc.or_(
            pc.less_equal(table["af"], 0), pc.greater_equal(table["af"], 1)
        ),
    }


class DroppedRows:
    """Counts them over an export. Call `report` before the files are kept."""

    def __init__(self, reader: str, remedy: str = "Use --format tsv") -> None:
        """`reader` is who can't take such rows, and `remedy` is for when that leaves none."""
        self._reader, self._remedy = reader, remedy
        self._seen = 0
        self._left_out: Counter[str] = Counter()
        self._altered: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def keep(self, table: pa.Table, flaws: Flaws) -> pa.Table:
        """The rows with no flaw. Call it once for each row."""
        self._seen += len(table)
        return self._without(table, flaws)

    def unbroken(self, ids: pa.ChunkedArray, separators: str) -> pa.ChunkedArray:
        """The IDs with each separator written as in a URL, so that none is read as two cells."""
        broken = pc.match_substring_regex(ids, f"[{separators}]")
        example = "%20 for a space" if " " in separators else "%09 for a tab"
        what = f"have an ID with a separator in it, which was written as in a URL ({example})"
        if self._count(self._altered, what, ids, broken):
            for separator in separators:
                ids = pc.replace_substring(ids, separator, quote(separator))
        return ids

    def distinct(self, table: pa.Table) -> pa.Table:
        """One trait's rows with no variant ID twice: a repeated one becomes `chrom:pos:other:effect`."""
        ids = table["variant_id"]
        if len(pc.unique(ids)) == len(ids):
            return table
        counts = pc.value_counts(ids)
        table = self.renamed(table, counts.field("values").filter(pc.greater(counts.field("counts"), 1)))
        ids = table["variant_id"]
        again = pc.not_equal(pc.index_in(ids, ids), pa.array(np.arange(len(ids))))
        return self._without(table, {"repeat another's position and alleles": again})

    def renamed(self, table: pa.Table, repeated: pa.Array) -> pa.Table:
        """The rows, with `chrom:pos:other:effect` in place of each variant ID that is among `repeated`."""
        ids = table["variant_id"]
        repeats = pc.is_in(ids, repeated)
        what = "share their variant ID with another, and were renamed chrom:pos:other:effect"
        if not pc.any(repeats).as_py():
            return table
        parts = [table[name].cast(pa.string()) for name in VARIANT_SCHEMA.names[1:]]
        names = pc.if_else(repeats, pc.binary_join_element_wise(*parts, ":", null_handling="replace"), ids)
        self._count(self._altered, what, ids, pc.not_equal(names, ids))
        return table.set_column(table.column_names.index("variant_id"), "variant_id", names)

    def report(self) -> None:
        """Tell the user, or refuse if no row is left."""
        if 0 < self._seen == self._left_out.total():
            reasons = "; ".join(self._sentence(reason, count) for reason, count in self._left_out.items())
            raise InputError(f"{self._reader} can take none of these rows: {reasons}. {self._remedy}.")
        for reason, count in self._left_out.items():
            notice(f"Left out for {self._reader}: {self._sentence(reason, count)}.")
        for reason, count in self._altered.items():
            notice(f"Changed for {self._reader}: {self._sentence(reason, count)}.")

    def _sentence(self, reason: str, count: int) -> str:
        return f"{count:,} of the rows {reason}, such as {self._examples[reason]}"

    def _without(self, table: pa.Table, flaws: Flaws) -> pa.Table:
        sound = np.ones(len(table), bool)
        for reason, flawed in flaws.items():
            first_flaw = sound & flawed.fill_null(True).to_numpy()
            self._count(self._left_out, reason, table["variant_id"], pa.array(first_flaw))
            sound &= ~first_flaw
        return table if sound.all() else table.filter(sound)

    def _count(self, counts: Counter[str], reason: str, ids: pa.ChunkedArray, which: pa.ChunkedArray) -> int:
        if count := pc.sum(which).as_py() or 0:
            counts[reason] += count
            self._examples.setdefault(reason, some([ids.filter(which)[0].as_py() or "NA"]))
        return count
