"""GTF and GFF3, by their specifications and in the dialects of GENCODE, Ensembl, RefSeq and UCSC."""

import random
from urllib.parse import quote

import numpy as np
import pytest
from studies_in_files import with_positions

from krux_io.chromosomes import chromosome_in
from krux_io.errors import InputError
from krux_io.model import Expression


def row(kind, first, last, attributes, chrom="1", strand="+"):
    return f"{chrom}\tsource\t{kind}\t{first}\t{last}\t.\t{strand}\t.\t{attributes}\n"


def exon(first, last, gene, transcript, more="", **where):
    return row("exon", first, last, f'gene_id "{gene}"; transcript_id "{transcript}";{more}', **where)


@pytest.fixture
def find(tmp_path):
    """For each trait, its place counted from 1 and its gene's name and type, as one text."""

    def run(lines, *traits):
        (tmp_path / "genes").write_text("".join(lines), encoding="utf-8")
        found = with_positions(Expression(np.zeros((len(traits), 1)), traits, ["s"]), tmp_path / "genes")
        labels = (each or [""] * len(traits) for each in (found.gene_names, found.gene_types))
        columns = zip(found.chrom, found.start, found.end, *labels, strict=True)
        return [chrom and f"{chrom}:{a + 1}-{b} {name} {kind}".strip() for chrom, a, b, name, kind in columns]

    return run


@pytest.mark.parametrize(
    ("attributes", "name"),
    [
        ('gene_id "g"; gene_name "PIP2;1";', "PIP2;1"),
        ('note "was gene_id x; gene_name y"; gene_name "A b"; gene_id "g"', "A b"),
        ('note "a \\"; gene_id \\"x"; gene_id "g"; gene_name "A";', "A"),
        ('havana_gene_id "x"; gene_id_old "x"; gene_id "g"; ref_gene_name "x"; gene_name "A";', "A"),
        (" gene_id g;gene_name  A ; level 2", "A"),
        ('gene_id "g" gene_name "A"', "A"),
        ('gene_id "g"; gene_name "50%2C=#";', "50%2C=#"),
        ('gene_id "g"; gene "A"; # once; gene_name "x"', "A"),
        ('gene_id "g"; gene_name ""; gene_symbol "A";', "A"),
        ("ID=g;Name=DUR1%2C2%3B%3D%26%25%C3%A9", "DUR1,2;=&%é"),
        ("Note=Like protein ID 2, Name x;ID=g;Name=a+b 5%", "a+b 5%"),
        ('Note=the 5" end; ID=g; Name=A;Alias=3"', "A"),
        ("Parent_ID=x;ID=g;Name=YAL001C;gene=TFC3", "TFC3"),
    ],
)
def test_attributes_are_split_by_the_specifications(find, attributes, name):
    assert find([row("gene", 5, 9, attributes)], "g", name, "x") == [f"1:5-9 {name}", f"1:5-9 {name}", ""]


def test_escapes_are_decoded_in_a_chromosome_and_a_parent_and_may_stay_in_a_trait(find):
    lines = [row("mRNA", 5, 9, "ID=t%2C1;Parent=a%2Cb,c", chrom="scaffold%231")]
    assert find(lines, "a,b", "c", "t,1", "t%2C1", "a") == [*["scaffold#1:5-9"] * 4, ""]


def test_a_header_of_any_length_is_passed_over(find):
    header = [f"##sequence-region scaffold_{at} 1 123456\n" for at in range(30_000)]
    assert find(["##gff-version 3\n", *header, row("gene", 5, 9, "ID=g")], "g") == ["1:5-9"]


@pytest.mark.parametrize("end", ["\t\n", "\t\t \n", "\t# a comment\n"])
@pytest.mark.parametrize("at", [0, 1])
def test_any_row_may_end_in_empty_cells_or_a_comment(find, end, at):
    lines = [row("gene", 5, 9, 'gene_id "a";'), row("gene", "1e+02", 200, 'gene_id "b";', strand="?")]
    lines[at] = lines[at][:-1] + end
    assert find(lines, "a", "b") == ["1:5-9", "1:100-200"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (row("gene", 5, 9, "ID=b\tName=B"), "line 2: the row has 10 cells"),
        ("1 source gene 5 9 . + . ID=b\n", "line 2: the row has 1 cells.*tabs"),
        ("1\tsource\texon\t5", "line 2: the row has 4 cells.*cut off"),
        (row("gene", 9, 5, "ID=b"), "line 2: the trait runs from 9 to 5"),
        (row("gene", "five", 9, "ID=b"), "line 2, column 4: found 'five'"),
        (row("gene", 5, 9, "ID=b", strand="up"), "line 2, column 7: found 'up'"),
    ],
)
def test_a_broken_row_is_refused_by_its_line(find, line, message):
    with pytest.raises(InputError, match=message):
        find([row("gene", 5, 9, "ID=a"), line], "a")


def test_a_gene_whose_place_is_missing_has_none(find):
    lines = [row("gene", 5, 9, "ID=a"), row("gene", 5, 9, "ID=b", chrom="NA"), row("gene", ".", ".", "ID=c")]
    assert find(lines, "a", "b", "c") == ["1:5-9", "", ""]


def test_a_file_with_other_ids_shows_some(find):
    with pytest.raises(InputError, match=r"none of the traits\. It has 'a', and the expression has 'b'"):
        find([exon(5, 9, "a", "t")], "b")


def test_each_gene_without_a_row_gets_the_span_of_what_it_has(find):
    lines = [
        row("gene", 1, 100, 'gene_id "whole";'),
        exon(20, 30, "whole", "t0"),
        row("transcript", 201, 300, 'gene_id "mixed"; transcript_id "t1";'),
        exon(220, 230, "mixed", "t1"),
        exon(900, 950, "mixed", "t2", ' gene_name "M"; gene_biotype "lncRNA";'),
        row("CDS", 1001, 1010, 'gene_id "coding"; transcript_id "t3";'),
        row("stop_codon", 1011, 1013, 'gene_id "coding"; transcript_id "t3";'),
        row("exon", 2001, 2010, 'gene_id "bare";'),
        row("exon", 2_002_001, 2_002_010, 'gene_id "bare";'),
        row("gene", 3001, 3100, "g1"),  # As AUGUSTUS writes it.
        exon(3001, 3100, "g1", "g1.t1"),
    ]
    assert find(lines, "whole", "mixed", "coding", "bare", "g1", "t0") == [
        *("1:1-100", "1:201-950 M lncRNA", "1:1001-1013", "1:2001-2002010", "1:3001-3100", "1:20-30"),
    ]


def test_a_gff3_is_followed_through_its_parents(find):
    lines = [
        row("exon", 50, 60, "Parent=t1,t2"),
        row("mRNA", 10, 60, "ID=t1;Parent=rowless"),
        row("exon", 80, 90, "Parent=t2"),
        row("mRNA", 40, 120, "ID=t3;Parent=rowless;Name=t3"),
        row("gene", 200, 300, "ID=g;Name=Mir1;biotype=miRNA"),
        row("primary_transcript", 210, 290, "ID=pre;Parent=g;biotype=other"),
        row("miRNA", 220, 241, "ID=mature;Parent=pre"),
        row("exon", 210, 290, "Parent=g"),
        row("mRNA", 400, 500, "ID=t4;geneID=assembled;gene_name=A"),
        row("gene", 600, 700, "ID=pieces"),
        row("gene", 800, 900, "ID=pieces"),
    ]
    assert find(lines, "rowless", "t2", "g", "pre", "mature", "assembled", "pieces") == [
        *("1:10-120", "1:50-90", "1:200-300 Mir1 miRNA", "1:210-290 Mir1 miRNA", "1:220-241 Mir1 miRNA"),
        *("1:400-500 A", "1:600-900"),
    ]


FIRST = ' exon_number "1";'
COPIES = {
    "far apart": [exon(1, 9, "b", "x"), exon(2_000_000, 2_000_009, "b", "y")],
    "table browser": [exon(1, 9, "b", "b"), exon(5001, 5009, "b", "b_dup1")],
    "refGene": [exon(1, 9, "b", "NM_2"), exon(5001, 5009, "b", "NM_2_2")],
    "one ID, numbered exons": [exon(1, 9, "b", "x", FIRST), exon(5001, 5009, "b", "x", FIRST)],
    "one ID": [exon(1, 9, "b", "x"), exon(90_000_001, 90_000_009, "b", "x")],
    "two rows": [row("transcript", at, at + 9, 'gene_id "b"; transcript_id "x";') for at in (1, 5001)],
    "strands": [exon(1, 9, "b", "x"), exon(1, 9, "b", "y", strand="-")],
    "chromosomes": [exon(1, 9, "b", "x", chrom="X"), exon(1, 9, "b", "x", chrom="Y")],
    "one name": [exon(1, 9, "c", "x", ' gene_name "b";'), exon(51, 59, "d", "y", ' gene_name "b";')],
    "gene rows": [row("gene", at, at + 9, 'gene_id "b";') for at in (1, 5001)],
}


@pytest.mark.parametrize("kind", COPIES)
def test_a_gene_with_copies_has_no_position(find, caplog, kind):
    assert find([exon(1, 9, "a", "t"), *COPIES[kind]], "a", "b") == ["1:1-9", ""]
    assert "several places for 'b'" in caplog.text


def test_repeated_rows_and_transcripts_apart_are_no_copies(find):
    lines = [
        exon(1, 9, "a", "t", FIRST),
        exon(21, 29, "a", "t", ' exon_number "2";'),
        exon(901, 909, "a", "u"),
    ]
    assert find(lines * 2, "a", "t") == find(sorted(lines * 2), "a", "t") == ["1:1-909", "1:1-29"]


@pytest.mark.parametrize("other", ["chr6_GL000251v2_alt", "chr6_cox_hap2", "CHR_HSCHR6_MHC_COX_CTG1"])
def test_a_copy_on_an_alternate_haplotype_yields(find, caplog, other):
    lines = [exon(5, 9, "a", "t_2", chrom=other), exon(1, 9, "a", "t"), exon(5, 9, "b", "u", chrom=other)]
    assert find(lines, "a", "b") == ["1:1-9", f"{other}:5-9"]
    assert "ignored the copies of 'a' on" in caplog.text


def test_an_id_outranks_another_genes_name(find):
    lines = [row("gene", 1, 9, 'gene_id "a"; gene "a";'), row("gene", 21, 29, 'gene_id "a_1"; gene "a";')]
    assert find(lines, "a", "a_1") == ["1:1-9 a", "1:21-29 a"]


GENCODE = 'gene_type "protein_coding"; gene_name "A"; level 2; tag "basic";'
DIALECTS = {
    "GENCODE GTF": [
        row("gene", 1, 90, f'gene_id "ENSG01.2"; {GENCODE}'),
        row("transcript", 5, 80, f'gene_id "ENSG01.2"; transcript_id "ENST01.1"; {GENCODE}'),
        row("gene", 1, 90, f'gene_id "ENSG01.2_PAR_Y"; {GENCODE}', chrom="Y"),
        row("gene", 1, 90, f'gene_id "ENSGR1.2"; {GENCODE}', chrom="Y"),
    ],
    "GENCODE GFF3": [
        row(kind, first, last, attributes.format(suffix), chrom=chrom)
        for chrom, suffix in (("1", ""), ("Y", "_PAR_Y"))
        for kind, first, last, attributes in [
            ("gene", 1, 90, "ID=ENSG01.2{0};gene_id=ENSG01.2;gene_type=protein_coding;gene_name=A"),
            ("transcript", 5, 80, "ID=ENST01.1{0};Parent=ENSG01.2{0};transcript_id=ENST01.1"),
        ]
    ],
    "Ensembl GTF": [
        row(
            "gene", 1, 90, 'gene_id "ENSG01"; gene_version "2"; gene_name "A"; gene_biotype "protein_coding";'
        ),
        row("transcript", 5, 80, 'gene_id "ENSG01"; transcript_id "ENST01"; transcript_biotype "other";'),
    ],
    "Ensembl GFF3": [
        row("chromosome", 1, 999, "ID=chromosome:1;Alias=NC_000001.11"),
        row("processed_transcript", 1, 90, "ID=gene:ENSG01;Name=A;biotype=protein_coding;gene_id=ENSG01"),
        row("pseudogene", 5, 80, "ID=transcript:ENST01;Parent=gene:ENSG01;Name=A-201;biotype=other"),
    ],
    "RefSeq GTF": [
        row("gene", 1, 90, 'gene_id "ENSG01"; transcript_id ""; gene "A"; gene_biotype "protein_coding"; '),
        row("transcript", 5, 80, 'gene_id "ENSG01"; transcript_id "ENST01"; note "a; b"; gene "A"; '),
    ],
    "RefSeq GFF3": [
        row("region", 1, 999, "ID=1:1..999;chromosome=1;genome=chromosome"),
        row("gene", 1, 90, "ID=ENSG01;Dbxref=GeneID:1,HGNC:HGNC:5;Name=A;gene=A;gene_biotype=protein_coding"),
        row("lnc_RNA", 5, 80, "ID=rna-ENST01;Parent=ENSG01;gene=A;transcript_id=ENST01"),
        row("region", 1, 99, "ID=NT_1:1..99;chromosome=1;genome=genomic", chrom="NT_1"),
        row("gene", 1, 90, "ID=ENSG01-2;Name=A;gene=A;gene_biotype=protein_coding", chrom="NT_1"),
    ],
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_genes_and_transcripts_their_name_and_type(find, dialect):
    gene = "1:1-90 A protein_coding"
    assert find(DIALECTS[dialect], "ENSG01", "A", "ENST01") == [gene, gene, "1:5-80 A protein_coding"]


def test_refseqs_human_accessions_are_chromosomes():
    accessions = ["NC_000001.11", "NC_000022.10", "NC_000023.11", "NC_012920.1", "NC_000067.7"]
    assert [chromosome_in(name, accessions) for name in ("chr1", "22", "X", "chrM", "67")] == [
        *([each] for each in accessions[:4]),
        [],
    ]


@pytest.mark.parametrize("is_gff3", [False, True])
def test_neither_the_order_of_rows_nor_the_lack_of_some_changes_a_place(find, is_gff3):
    def line(kind, span, gene, transcript):
        if is_gff3:
            own, parent = {"gene": (gene, ""), "mRNA": (transcript, gene), "exon": ("", transcript)}[kind]
            pairs = [f"{k}={quote(v)}" for k, v in [("ID", own), ("Parent", parent), ("gene_id", gene)] if v]
        else:
            pairs = [f'gene_id "{gene}"', f' transcript_id "{transcript}"']
        return row(kind, *span, ";".join(chance.sample(pairs, len(pairs))))

    def span_of(spans):
        return min(first for first, _ in spans), max(last for _, last in spans)

    chance, expected, wholes, exons = random.Random(0), {}, [], []
    for gene in (f"g;{at}" for at in range(30)):
        transcripts = [f"{gene},{at}" for at in range(chance.randint(1, 12))]
        for name in transcripts:
            spans = [(at, at + 50) for at in chance.sample(range(1, 9999), chance.randint(1, 3))]
            expected[name] = span_of(spans)
            exons += [line("exon", span, gene, name) for span in spans]
            wholes.append(line("mRNA", expected[name], gene, name))
        expected[gene] = span_of([expected[name] for name in transcripts])
        wholes.append(line("gene", expected[gene], gene, ""))
    for kept in 0, len(wholes) // 2, len(wholes):
        lines = [*chance.sample(wholes, kept), *exons]
        chance.shuffle(lines)
        assert find(lines, *expected) == [f"1:{first}-{last}" for first, last in expected.values()]
