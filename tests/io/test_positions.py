import csv
import io

import numpy as np
import pytest
from studies_in_files import with_positions
from table_forms import FORMS, text

from krux_io.errors import InputError
from krux_io.model import Expression

TRAITS = ["ENSG01.4", "ENSG02"]
PLACES = [("chr1", 99, 100_000), ("chrX", 4, 9)]
LOCATIONS = [["geneid", "chr", "left", "right"], ["ENSG02.7", "chrX", 5, 9], ["ENSG01", "chr1", 100, "1e+05"]]
BED = [["chrX", 4, 9, "ENSG02.7", 0, "-"], ["chr1", 99, 100_000, "ENSG01.3", 0, "+"]]


def gtf(chrom, kind, first, last, strand, attributes):
    return [chrom, "HAVANA", kind, first, last, ".", strand, ".", attributes]


GTF = [
    ["##description: made up"],
    ["#!genome-build GRCh38"],
    gtf("chr1", "gene", 100, 100_000, "+", 'gene_id "ENSG01.3"; gene_name "A"; havana_gene_id "no";'),
    gtf("chr1", "transcript", 150, 900, "+", 'gene_id "ENSG01.3"; transcript_id "ENST01.1"; gene_name "A";'),
    gtf("chr1", "exon", 100, 120, "+", 'gene_id "ENSG01.3"; transcript_id "ENST03.1";'),
    gtf("chr1", "exon", 800, 100_000, "+", 'gene_id "ENSG01.3"; transcript_id "ENST03.1";'),
    gtf("chrX", "gene", 5, 9, "-", 'gene_id "ENSG02.7"; gene_name "B";'),
    gtf("chrX", "exon", 5, 9, "-", 'gene_id "ENSG02.7"; transcript_id "ENST02.1";'),
    gtf("chrY", "gene", 5, 9, "-", 'gene_id "ENSG02.7_PAR_Y"; gene_name "B";'),
]
GFF3 = [
    ["##gff-version 3"],
    gtf("chr1", "gene", 100, 100_000, "+", "ID=gene:ENSG01;Name=A"),
    ["###"],
    gtf("chrX", "ncRNA_gene", 5, 9, "-", "ID=ENSG02.7;gene_id=ENSG02.7"),
    gtf("chrY", "ncRNA_gene", 5, 9, "-", "ID=ENSG02.7_PAR_Y;gene_id=ENSG02.7"),
    ["##FASTA"],
    [">chr1"],
    ["ACGT"],
]


def place(tmp_path, content, traits=TRAITS):
    (tmp_path / "p").write_bytes(content.encode() if isinstance(content, str) else content)
    found = with_positions(Expression(np.zeros((len(traits), 1)), traits, ["s"]), tmp_path / "p")
    return list(zip(found.chrom, found.start.tolist(), found.end.tolist(), strict=True)), found.strand


@pytest.mark.parametrize("form", FORMS)
def test_a_location_file_counts_from_one(tmp_path, form):
    assert place(tmp_path, FORMS[form](LOCATIONS)) == (PLACES, None)


@pytest.mark.parametrize(
    "rows",
    [
        BED,
        [["track name=genes description='a few'"], *BED],
        [["#chrom", "start", "end", "name", "score", "strand"], *BED],
        GTF,
        [row for row in GTF if "exon" in row],
        GFF3,
        [["track name=genes"], *GTF[2:]],
        [
            ["Gene stable ID", "Gene start (bp)", "Gene end (bp)", "Strand", "Chromosome/scaffold name"],
            ["ENSG01", 100, 100_000, 1, "chr1"],
            ["ENSG02", 5, 9, -1, "chrX"],
            ["ENSG02", 5, 9, -1, "chrX"],
        ],
    ],
)
@pytest.mark.parametrize("form", ["utf-16", "trailing delimiter"])
def test_every_source_gives_the_same_places(tmp_path, rows, form):
    assert place(tmp_path, FORMS[form](rows)) == (PLACES, ["+", "-"])


@pytest.mark.parametrize("delimiter", "\t,;")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_a_gtf_that_went_through_a_spreadsheet(tmp_path, delimiter, quoting):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, quoting=quoting).writerows(GTF)
    assert place(tmp_path, buffer.getvalue()) == (PLACES, ["+", "-"])


def test_names_and_transcripts_are_found_in_a_gtf(tmp_path, caplog):
    places, _ = place(tmp_path, text(GTF), ["A", "B", "ENST01", "ENSG02.7_PAR_Y", "no"])
    assert places == [*PLACES, ("chr1", 149, 900), ("chrY", 4, 9), ("", 0, 0)]
    assert "lacks 1 of the traits" in caplog.text


def test_a_name_at_two_places_in_a_gtf_is_left_unplaced(tmp_path, caplog):
    rows = [*GTF, gtf("chr2", "gene", 1, 2, "+", 'gene_id "ENSG09"; gene_name "A";')]
    assert place(tmp_path, text(rows), ["A", "B"])[0] == [("", 0, 0), PLACES[1]]
    assert "several places for 'A'" in caplog.text


@pytest.mark.parametrize("header", [[], [["a", "b", "c", "d"]], [["", "a", "b", "c", "d"]]])
def test_row_numbers_before_numbered_chromosomes(tmp_path, header):
    located = [[1, "ENSG01", 1, 100, 200], [2, "ENSG02", 2, 5, 9]]
    bed = [[1, 1, 99, 200, "ENSG01"], [2, 2, 4, 9, "ENSG02"]]
    for rows in (located, bed):
        assert place(tmp_path, text(header + rows))[0] == [("1", 99, 200), ("2", 4, 9)]


def test_numbers_for_ids_and_chromosomes(tmp_path):
    places = [("1", 99, 200), ("2", 4, 9)]
    assert place(tmp_path, "1 99 200 7157\n2 4 9 672\n", ["7157", "672"])[0] == places
    assert place(tmp_path, "7157 1 100 200\n672 2 5 9\n", ["7157", "672"])[0] == places


def test_only_ensembl_ids_lose_their_suffix(tmp_path):
    places, _ = place(tmp_path, "AC01.1 1 5 9\nAC02.1 1 5 9\n", ["AC01.1", "AC02.2"])
    assert places == [("1", 4, 9), ("", 0, 0)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*LOCATIONS, ["ENSG01", "chr2", 1, 2]], "duplicate trait IDs at different places: 'ENSG01.4'"),
        ([LOCATIONS[0], ["TP53", "chr1", 1, 2]], "none of the traits. It has 'TP53'.*'ENSG01.4'"),
        ([*LOCATIONS, ["ENSG03", "chr2", "soon", 2]], "line 4, column 3"),
        ([["ENSG01", "a", "b", "c"], ["ENSG02", "a", "b", "c"]], "is not a GTF, a BED"),
        ([LOCATIONS[0], ["ENSG01", "chr1", "1.000", "2.000"]], "line 2, column 3.*thousands"),
        ([*GTF, GTF[2][:5]], "line 10: the row has 5 cells"),
    ],
)
def test_refusals(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        place(tmp_path, text(rows))
