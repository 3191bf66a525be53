"""Each column gets its role from what the user, the samples and the headings say, before its place."""

import numpy as np
import pandas as pd
import pytest
import small_study as small
from small_study import SAMPLES, TRAITS, VALUES, saved, turned
from studies_in_files import IDS, ORDER, PLACES, assert_clean, load, places_of

from krux_io.errors import InputError
from krux_io.genotypes.marker_positions import with_positions as place_markers
from krux_io.genotypes.variants import variant_table
from krux_io.traits.groups import read_groups
from krux_io.traits.pair_lists import read_pairs

SYMBOLS = ["TP53", "BRCA1", "XIST"]


def beside(rows, at, *column):
    return [[*row[:at], cell, *row[at:]] for row, cell in zip(rows, column, strict=True)]


@pytest.mark.parametrize("at", [0, 2, 4, 9, 20])
def test_annotation_may_stand_anywhere_in_a_bed(tmp_path, at):
    rows = beside(beside(small.bed(), at, "gene_name", *SYMBOLS), 11, "Loci", "a:1", "b:2", "c:3")
    traits = assert_clean(load(tmp_path, expression=rows))
    assert (places_of(traits), traits.gene_names) == (PLACES, SYMBOLS)


@pytest.mark.parametrize("first", [SAMPLES[0], "s99", "Pool"])
def test_traits_without_ids_are_named_by_position(tmp_path, first, caplog):
    rows = [row[:3] + row[4:] for row in small.bed([first, *SAMPLES[1:]])]
    rows[1][1] = 900
    study = load(tmp_path, expression=rows)
    assert study.expression.trait_ids == ["chr1:901-1000", "chr1:100000", "chrX:500"]
    assert len(study.sample_ids) == len(SAMPLES) - (first not in SAMPLES)
    assert study.expression.values[:, -1].tolist() == VALUES[:, ORDER[-1]].tolist()
    assert "named by position" in caplog.text


@pytest.mark.parametrize("first", ["007", "Pool"])
@pytest.mark.parametrize("option", ["expression", "genotypes"])
def test_a_sample_is_never_the_ids(tmp_path, option, first):
    rows = (small.matrix if option == "expression" else small.genotype_matrix)([first, *SAMPLES[1:]])
    with pytest.raises(InputError, match=rf"has no IDs.*'{first}'.*--column-roles {option}:"):
        load(tmp_path, **{option: [row[1:] for row in rows]})


@pytest.mark.parametrize(
    ("first", "second", "taken"),
    [
        *[
            (*pair, IDS)
            for pair in [
                ("miRNA", "target"),
                ("SeqId", "Target"),
                ("symbol", "name"),
                ("X", "gene_id"),
                ("cluster", "Target"),
                ("locus", "Gene"),
            ]
        ],
        *[(each, "gene_id", SYMBOLS) for each in ("symbol", "band", "description")],
    ],
)
def test_the_first_column_gives_way_only_to_a_sure_heading(tmp_path, first, second, taken):
    rows = beside(small.matrix(), 1, second, *SYMBOLS)
    rows[0][0] = first
    assert_clean(load(tmp_path, expression=rows), taken)


def test_ids_that_repeat_far_down_are_annotation(tmp_path):
    rows = [[f"site{at}", f"G{at % 150}", *VALUES[0]] for at in range(151)]
    assert (
        load(tmp_path, expression=[["site", "gene_id", *SAMPLES], *rows]).expression.trait_ids[-1]
        == "site150"
    )


def test_a_sample_may_be_called_like_a_role(tmp_path):
    samples = ["end", "ID", "CM", "A1", *SAMPLES[4:]]
    study = load(tmp_path, genotypes=small.vcf(samples), expression=small.matrix(samples))
    assert study.sample_ids == sorted(samples) and study.expression.trait_ids == IDS


def test_traits_may_be_called_like_a_role(tmp_path):
    names = ["length", "start", "score"]
    rows = turned([["sample", *SAMPLES], *([name, *row] for name, row in zip(names, VALUES, strict=True))])
    assert load(tmp_path, expression=rows).expression.trait_ids == names


def test_an_expression_bed_counts_from_zero_under_any_headings(tmp_path):
    header, *rows = small.bed()
    assert (
        places_of(load(tmp_path, expression=[["seqnames", "left", "right", *header[3:]], *rows]).expression)
        == PLACES
    )


def test_a_tss_in_the_expression_is_one_base_counted_from_one(tmp_path):
    rows = [[row[3], row[0], row[2], *row[4:]] for row in small.bed()]
    rows[0][2] = "TSS"
    assert places_of(assert_clean(load(tmp_path, expression=rows))) == PLACES


def test_the_positions_of_feature_counts_are_used_only_if_all_are_whole(tmp_path, caplog):
    rows = [
        [name, chrom, start + 1, end, "+", 1, *values]
        for (chrom, start, end, name), values in zip(TRAITS, VALUES, strict=True)
    ]
    header = ["Geneid", "Chr", "Start", "End", "Strand", "Length", *SAMPLES]
    assert places_of(assert_clean(load(tmp_path, expression=[header, *rows]))) == PLACES
    rows[2][1:5] = ["X;X", "1;50", "9;80", "+;+"]
    assert assert_clean(load(tmp_path, expression=[header, *rows])).chrom is None
    assert "positions in the expression were not used" in caplog.text


@pytest.mark.parametrize("name", [None, "entrez"])
def test_an_index_that_parquet_only_describes(tmp_path, name):
    frame = pd.DataFrame(VALUES, pd.RangeIndex(101, 104, name=name), SAMPLES)
    assert_clean(load(tmp_path, expression=frame.to_parquet()), ["101", "102", "103"])
    assert_clean(load(tmp_path, expression=frame.assign(gene_id=IDS).reset_index(drop=True).to_parquet()))


def positions(header, make):
    return [*([header] if header else []), *(make(chrom, end, name) for chrom, _, end, name in TRAITS)]


@pytest.mark.parametrize(
    ("header", "make"),
    [
        (
            ["phenotype_id", "group_id", "gene_id", "chromosome", "phenotype_pos", "strand"],
            lambda c, p, n: [n, n, n, c, p, -1],
        ),
        (["gene_id", "chr", "tss", "strand"], lambda c, p, n: [n, c, p, 1]),
        (["gene_id", "chr", "strand", "tss"], lambda c, p, n: [n, c, 1, p]),
        (["IlmnID", "CHR", "MAPINFO", "AddressA_ID"], lambda c, p, n: [n, c, p, 31_700_000]),
        (["CHR", "MAPINFO", "AddressA_ID", "IlmnID"], lambda c, p, n: [c, p, 31_700_000, n]),
        (["probe", "chr", "cM", "bp"], lambda c, p, n: [n, c, 3, p]),
        (
            ["Transcription start site (TSS)", "Gene stable ID", "Chromosome/scaffold name"],
            lambda c, p, n: [p, n, c],
        ),
        (["s1", "s2", "geneid", "chr"], lambda c, p, n: [p, p, n, c]),
        (["name", "chrom", "strand", "txStart", "txEnd"], lambda c, p, n: [n, c, "+", p - 1, p]),
        ([*"abcdefghij", "chr", "pos", "k"], lambda c, p, n: [*"abcdefghij", c, p, n]),
        (["IlmnID", "Strand", "CHR", "MAPINFO", "CHR_hg38"], lambda c, p, n: [n, "F", c, p, "chr9"]),
        (["TXNAME", "TXCHROM", "TXSTART", "TXEND"], lambda c, p, n: [n, c, p, p]),
        (["tx_name", "where", "tx_start", "tx_end"], lambda c, p, n: [n, c, p, p]),
        (["id", "chr", "chromosome", "pos"], lambda c, p, n: [n, c, c[3:], p]),
        (["gene", "chr", "gStart", "gEnd", "TSS"], lambda c, p, n: [n, c, p, p, 5]),
        (["geneid", "chr", "s1", "s2", "TSS"], lambda c, p, n: [n, c, p, p, 5]),
        (None, lambda c, p, n: [n, c, p]),
        (None, lambda c, p, n: [n, c, -1, p, p]),
        (None, lambda c, p, n: [n, c, 1, p, p]),
        (None, lambda c, p, n: [n, c, p, -1]),
    ],
)
def test_tables_of_trait_positions(tmp_path, header, make):
    study = load(tmp_path, expression=small.matrix(), trait_positions=positions(header, make))
    assert places_of(study.expression) == PLACES


def test_a_table_of_positions_gives_names_and_types_and_a_list_may_use_the_names(tmp_path):
    header = ["gene_id", "gene_biotype", "chr", "tss", "hgnc_symbol"]
    rows = positions(header, lambda c, p, n: [n, "lncRNA", c, p, SYMBOLS[IDS.index(n)]])
    traits = load(
        tmp_path, expression=small.matrix(), trait_positions=rows, traits="XIST\nENSG01\n"
    ).expression
    assert (traits.trait_ids, traits.gene_names, traits.gene_types) == (
        IDS[::2],
        SYMBOLS[::2],
        ["lncRNA"] * 2,
    )


@pytest.mark.parametrize(
    ("header", "make", "message", "remedy"),
    [
        (["id", "chr", "cM"], lambda c, p, n: [n, c, p], "no positions in base pairs, and 'cM'", ["pos=cM"]),
        (
            ["id", "chr", "pos", "position"],
            lambda c, p, n: [n, c, 7, p],
            "'pos' and 'position' could",
            ["pos=position"],
        ),
        (["id", "chr", "a", "b"], lambda c, p, n: [n, c, p, 31_700_000], "which of 'a' and 'b'", ["pos=a"]),
        (None, lambda c, p, n: [n, 7, p, c], "could each be the chrom", ["chrom=4", "pos=3"]),
    ],
)
def test_conflicting_evidence_is_refused_and_the_option_settles_it(tmp_path, header, make, message, remedy):
    files = {"expression": small.matrix(), "trait_positions": positions(header, make)}
    with pytest.raises(InputError, match=f"{message}.*--column-roles trait-positions:"):
        load(tmp_path, **files)
    named = [f"trait-positions:{each}" for each in remedy]
    assert places_of(load(tmp_path, {"column_roles": named}, **files).expression) == PLACES


def test_the_user_may_say_what_starts_count_from(tmp_path, caplog):
    rows = positions(["id", "chr", "start", "end"], lambda c, p, n: [n, c, p - 1, p])
    files = {"expression": small.matrix(), "trait_positions": rows}
    assert load(tmp_path, **files).expression.start.tolist() == [998, 99_998, 498]
    assert "trait-positions:start0=" in caplog.text
    named = {"column_roles": {"trait_positions": {"start0": "start"}}}
    assert places_of(load(tmp_path, named, **files).expression) == PLACES


def test_the_user_outranks_the_headings(tmp_path):
    rows = beside(small.bed(), 4, "symbol", *SYMBOLS)
    assert_clean(load(tmp_path, {"column_roles": "expression:trait=symbol"}, expression=rows), SYMBOLS)


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ("expression:trait=gene", "no columns called 'gene'.*It has '#chr', 'start'"),
        ("expression:marker=id", "no role 'marker' in expression. Choose from: trait"),
        ("counts:trait=id", "no input 'counts'"),
        ("trait=id", "takes INPUT:ROLE=COLUMN"),
        (["expression:trait=id", "expression:trait=1"], "two columns"),
        ("genotypes:marker=ID", "genotypes.*no table"),
    ],
)
def test_a_wrong_option_is_refused(tmp_path, named, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, {"column_roles": named})


@pytest.mark.parametrize(
    "content",
    [
        "SNP CHR cM BP\nm1 7 0 1500\nm2 7 3 2600\n",
        "marker,Chr,Position (cM),Position (bp)\nm1,7,1,1500\nm2,7,3,2600\n",
        "7 m1 1 1500\n7 m2 3 2600\n",
        "7 m1 0 1500 A G\n7 m2 0 2600 C T\n",
        "m1 7 0.5 1500\nm2 7 3.5 2600\n",
        "7 1499 1500 m1\n7 2599 2600 m2\n",
        "refsnp_id chr_name chrom_start chrom_end\nm1 7 1500 1500\nm2 7 2600 2600\n",
        "chr start end snp\n7 1500 1500 m1\n7 2600 2600 m2\n",
        "7 1500 m1\n7 2600 m2\n",
        "name rsid chr pos\n7:1500 m1 7 1500\n7:2600 m2 7 2600\n",
    ],
)
def test_centimorgans_are_never_base_pairs(tmp_path, content):
    placed = place_markers(variant_table(["m1", "m2"]), saved(tmp_path / "p", content), "genotypes")
    assert placed.select(["chrom", "pos"]).to_pydict() == {"chrom": ["7", "7"], "pos": [1500, 2600]}


@pytest.mark.parametrize("content", ["m1 7 1 1500\nm2 7 3 2600\n", "snp chr cM\nm1 7 1\nm2 7 3\n"])
def test_positions_that_may_be_centimorgans_are_refused(tmp_path, content):
    with pytest.raises(InputError, match="marker-positions:pos="):
        place_markers(variant_table(["m1", "m2"]), saved(tmp_path / "p", content), "genotypes")


RNA = [f"R{at}" for at in range(len(SAMPLES))]
SHEET = turned([["sample_id", *RNA], ["donor_id", *SAMPLES], *small.covariates()[1:]])


@pytest.mark.parametrize("corner", ["sample_id", "donor_id", "iid", "age"])
@pytest.mark.parametrize("orient", [list, turned])
def test_only_the_paired_columns_of_a_map_are_samples(tmp_path, corner, orient):
    covariates = orient([[corner, *RNA], *small.covariates()[1:]])
    study = load(tmp_path, expression=small.bed(RNA), sample_map=SHEET, covariates=covariates)
    assert study.covariates.names == ["age", "sex=male"]
    assert study.covariates.values[0].tolist() == small.AGES[ORDER].tolist()


def test_one_sheet_is_both_the_map_and_the_covariates(tmp_path):
    batches = np.arange(len(SAMPLES)) % 3 + 9
    sheet = beside(beside(SHEET, 0, "batch", *batches), 2, "date", *(f"2024-01-{at}" for at in range(10, 26)))
    sheet = beside(sheet, 6, "bmi", "unknown", *[20.5] * 14, "NA")
    files = {"expression": small.bed(RNA), "sample_map": sheet, "covariates": sheet}
    with pytest.raises(InputError, match="--covariate-columns"):
        load(tmp_path, **files)
    for chosen in ["age", "sex"], "age,sex,batch":
        found = load(tmp_path, {"covariate_columns": chosen, "categorical": ["batch"]}, **files).covariates
        assert (found.names, len(found.sample_ids)) == (["age", "batch=11", "batch=9", "sex=male"], 16)
        assert found.values[2].tolist() == (batches[ORDER] == 9).tolist()
    with pytest.raises(InputError, match=r"--categorical names 'plate'.*They have 'batch', 'date', 'age'"):
        load(tmp_path, {"covariate_columns": ["age"], "categorical": ["plate"]}, **files)


def test_the_donors_of_a_map_are_no_covariate_under_any_heading(tmp_path):
    donors = [str(at) for at in range(1, 17)]
    sheet = turned([["rna", *RNA], ["dna", *donors], ["genotype", *[1, 2] * 8], small.covariates()[1]])
    files = {"genotypes": small.vcf(donors), "expression": small.bed(RNA), "sample_map": sheet}
    assert load(tmp_path, {"covariates": tmp_path / "sample_map"}, **files).covariates.names == [
        "age",
        "genotype",
    ]
    files = {
        "genotypes": small.vcf(donors),
        "expression": small.bed(donors),
        "covariates": [row[1:] for row in sheet],
    }
    assert load(tmp_path, **files).covariates.names == ["age", "genotype"]


def test_a_covariate_called_mat_is_no_mother(tmp_path):
    assert load(tmp_path, covariates=turned([["IID", *SAMPLES], ["MAT", *small.AGES]])).covariates.names == [
        "MAT"
    ]


def test_covariates_in_memory_are_chosen_too(tmp_path):
    frame = pd.DataFrame({"age": small.AGES, "plate": np.arange(16) % 3, "note": "x"}, SAMPLES)
    options = {"covariates": frame, "covariate_columns": ["age"], "categorical": ["plate"]}
    assert load(tmp_path, options).covariates.names == ["age", "plate=1", "plate=2"]


def test_two_columns_that_could_be_the_donors_are_refused(tmp_path):
    sheet = turned(
        [["tissue", *["liver"] * 16], ["rna", *RNA], ["planned", *SAMPLES], ["found", *SAMPLES[::-1]]]
    )
    files = {"expression": small.bed(RNA), "sample_map": sheet}
    with pytest.raises(InputError, match=r"'planned' and 'found' could each be the donor.*sample-map:donor="):
        load(tmp_path, **files)
    assert_clean(load(tmp_path, {"column_roles": ["sample-map:donor=planned"]}, **files))


@pytest.mark.parametrize("columns", [[0, 2], [2, 0], [1, 2, 0]])
def test_covariates_without_a_header_keep_their_first_sample(tmp_path, columns):
    rows = [[row[at] for at in columns] for row in turned(small.covariates())[1:]]
    found = load(tmp_path, covariates=rows).covariates
    assert (len(found.sample_ids), len(found.names)) == (16, len(columns) - 1)


@pytest.mark.parametrize(
    "content",
    [
        "ENSG01\tG\t\nENSG02\tG\t\n",
        "G ENSG01\nG ENSG02\n",
        "note gene_id phenotype_id\na G ENSG01\nb G ENSG02\n",
        ",x,y\n1,ENSG01,G\n2,ENSG02,G\n",
    ],
)
def test_tables_of_groups(tmp_path, content):
    pairs = read_groups(saved(tmp_path / "groups", content), load(tmp_path).expression)
    assert pairs[-2:] == [("ENSG01", "G"), ("ENSG02", "G")]


@pytest.mark.parametrize(
    "content", ["SNP gene p\nrs1 g 0.1\n", "variant_id gene_name\nrs1 g\n", "g\trs1\t\n"]
)
def test_lists_of_pairs(tmp_path, content):
    assert read_pairs(saved(tmp_path / "pairs", content)) == [("g", "rs1")]
