"""Every reader of text tables behind one call, with a sound table for each, for the fuzzer."""

from contextlib import suppress
from functools import partial

import numpy as np
from studies_in_files import with_positions

from krux_io import GenotypeOptions, ReadRequest, variant_table
from krux_io.covariates.design import design
from krux_io.covariates.reading import read_covariates
from krux_io.errors import InputError
from krux_io.expression.bed import BedReader
from krux_io.expression.checks import checked
from krux_io.expression.gct import GctReader
from krux_io.expression.matrix import MatrixReader
from krux_io.expression.reader import ExpressionOptions
from krux_io.genotypes.marker_positions import with_positions as place_markers
from krux_io.genotypes.matrix import MatrixSource
from krux_io.model import Expression
from krux_io.samples.ids import count_shared
from krux_io.samples.matching import Roster
from krux_io.samples.sample_map import SampleSheet
from krux_io.tables import open_plain_table, open_table, read_head
from krux_io.tables.id_lists import read_id_list
from krux_io.traits.groups import read_groups

SAMPLES = ["a", "007", "c-1", "4", "é", "f"]
TRAITS = Expression(np.zeros((2, 6)), ["g", "ENSG1.2"], SAMPLES)


def _expression(reader, path):
    assert reader.recognise(path, read_head(path)) in range(4)
    checked(reader.read(path, ExpressionOptions(sample_hint=SAMPLES)), "expression")


def read_matrix(path, samples=()):
    """The sample IDs, feature IDs and values of a table in either orientation."""
    found = MatrixReader.read(path, ExpressionOptions(sample_hint=samples))
    return found.sample_ids, found.trait_ids, found.values


def _matrix(path):
    samples, ids, values = read_matrix(path, SAMPLES)
    assert values.shape == (len(ids), len(samples))
    table = open_table(path)
    if all(table.names.count(each) == 1 for each in samples) and table.count_rows() == len(ids):
        # Python's own reading of the cells, in batches of another size, must agree.
        rows = [row for batch in table.batches(64) for row in batch.cells()]
        for row, numbers in zip(rows, values, strict=True):
            for sample, number in zip(samples, numbers, strict=True):
                assert np.isnan(number) or number == float(row[table.names.index(sample)].replace(",", "."))


def _genotypes(path):
    source = MatrixSource(path, GenotypeOptions(sample_hint=SAMPLES))
    request = ReadRequest(np.arange(len(source.sample_ids)), 100)
    for markers in source.read(0, int(source.outline().offsets[-1]), request):
        assert markers.calls.shape == (len(markers.variants), len(source.sample_ids))


def _marker_positions(path):
    assert min(place_markers(variant_table(["g", "h"]), path, "genotypes")["pos"].to_pylist()) >= 0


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
    "long": (
        partial(_expression, MatrixReader),
        [["SampleID", "OlinkID", "NPX"], *([each, gene, 1.5] for each in SAMPLES[:3] for gene in "gh")],
    ),
    "letters": (_genotypes, [["snp", "chr", "pos", *SAMPLES], ["g", 1, 5, *"AHB-AH"]]),
    "codes": (
        _genotypes,
        [["IID", "g", "h"], *([each, at % 3 - 1, at % 2 - 1] for at, each in enumerate(SAMPLES))],
    ),
    "marker positions": (_marker_positions, [[1, "g", 0.5, 900], ["X", "h", 0, 950]]),
    "groups": (partial(read_groups, traits=TRAITS), [["phenotype_id", "gene"], ["g", "G"], ["ENSG1", "G"]]),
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
