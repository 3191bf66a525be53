"""Every reader of text tables behind one call, with a sound table for each, for the fuzzer."""

from contextlib import suppress
from functools import partial

import numpy as np

from krux_io.covariates.design import design
from krux_io.covariates.reading import read_covariates
from krux_io.errors import InputError
from krux_io.expression.bed import BedReader
from krux_io.expression.checks import checked
from krux_io.expression.gct import GctReader
from krux_io.expression.reader import ExpressionOptions
from krux_io.model import Expression
from krux_io.samples.ids import count_shared
from krux_io.samples.matching import Roster, SampleSheet
from krux_io.tables import open_matrix, open_plain_table, read_head
from krux_io.tables.id_lists import read_id_list
from krux_io.traits.positions import with_positions

SAMPLES = ["a", "007", "c-1", "4", "é", "f"]
TRAITS = Expression(np.zeros((2, 6)), ["g", "ENSG1.2"], SAMPLES)


def _expression(reader, path):
    assert reader.recognise(path, read_head(path)) in range(4)
    checked(reader.read(path, ExpressionOptions()), "expression")


def _matrix(path):
    matrix = open_matrix(path, SAMPLES)
    ids, values = matrix.read()
    assert values.shape == (len(ids), len(matrix.sample_ids))
    if not matrix.transposed:
        # Python's own reading of the cells, in batches of another size, must agree.
        rows = [row for batch in matrix.table.batches(64) for row in batch.cells()]
        assert ids == [row[matrix.id_column] for row in rows]
        for row, numbers in zip(rows, values, strict=True):
            for cell, number in zip(row[matrix.first_value :], numbers, strict=True):
                assert np.isnan(number) or number == float(cell.replace(",", "."))


def _plain(path):
    table = open_plain_table(path, header=lambda row: row[0].startswith("#"))
    for rows in table.batches(48):
        columns = [column.to_pylist() for column in rows.texts(*range(table.width))]
        assert list(map(list, zip(*columns, strict=True))) == rows.cells()
        rows.integers(table.width - 1)


def _covariates(path):
    found = read_covariates(path, SAMPLES)
    assert all(len(each.values) == len(found.sample_ids) for each in found.covariates)
    assert np.isfinite(design(found.covariates, found.sample_ids).values).all()


def _positions(path):
    placed = with_positions(TRAITS, path)
    assert (placed.start >= 0).all() and (placed.start <= placed.end).all()


def _sample_map(path):
    roster = Roster("expression", SAMPLES)
    SampleSheet.read(path).pairs(SAMPLES, ["d1", "d2"]).apply(roster)
    assert len(set(roster.ids)) == len(SAMPLES)


_HEADER, _ROWS = ["id", *SAMPLES], [["g", 1.5, -2, "NA", 4, 5, "1e-05"], ["h", 0, 1, 2, 0, 1, 2]]
_BED = [["#chr", "start", "end", "id", "gid", "strand", "a", "f"], ["1", 5, 9, "g", "G", "+", 1.5, 2]]
_GCT = [["#1.3"], [1, 2, 1, 1], ["id", "note", "a", "f"], ["sex", "na", "f", "m"], ["g", "x", 1.5, 2]]
_GTF = [["1", "x", kind, 5, 9, ".", "+", ".", 'gene_id "g"; ID=ENSG1'] for kind in ("gene", "exon")]
_COVARIATES = [
    ["FID", "IID", "age", "sex"],
    *([0, each, at / 2, "fm"[at % 2]] for at, each in enumerate(SAMPLES)),
]

READERS = {
    "matrix": (_matrix, [_HEADER, *_ROWS]),
    "bed": (partial(_expression, BedReader), _BED),
    "gct": (partial(_expression, GctReader), _GCT),
    "plain": (_plain, [["#ID", "A", "POS"], ["r#1", '"A', 5], ["r2", "C", "1e+05"]]),
    "covariate rows": (_covariates, [_HEADER, *_ROWS]),
    "covariate columns": (_covariates, _COVARIATES),
    "locations": (_positions, [["id", "chr", "left", "right"], ["g", 1, 5, 9], ["ENSG1", "X", 1, 2]]),
    "gtf": (_positions, _GTF),
    "list": (
        partial(read_id_list, count_known=partial(count_shared, others=SAMPLES)),
        [[0, "a"], [0, "X007"]],
    ),
    "sample map": (_sample_map, [["sample", "donor"], ["a", "d1"], ["007", "d2"]]),
}


def read_or_refuse(kind, content, folder):
    path = folder / "table"
    path.write_bytes(content)
    with suppress(InputError):
        READERS[kind][0](path)
