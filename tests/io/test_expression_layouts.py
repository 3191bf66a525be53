"""Expression as PLINK, GTEx, GEO, Olink and LeafCutter write it."""

import gzip
import io
import json
import tarfile

import numpy as np
import pandas as pd
import pytest
import small_study as small
from small_study import SAMPLES, TRAITS, VALUES, saved, turned
from studies_in_files import IDS, ORDER, PLACES, assert_clean, load, places_of, save
from table_forms import text

from krux_engine import scan_all, scan_cis, scan_egenes
from krux_engine.plots import plot_pair
from krux_io.errors import InputError, ResultError


@pytest.mark.parametrize("leading", [["FID", "IID"], ["#IID"], ["#FID", "IID", "PAT", "MAT"]])
def test_minus_nine_is_missing_in_a_plink_phenotype_file(tmp_path, leading):
    values = VALUES.copy()
    values[0, :3] = -9
    rows = [
        [*(each if "IID" in name else 0 for name in leading), *row]
        for each, row in zip(SAMPLES, values.T, strict=True)
    ]
    assert_clean(
        load(tmp_path, expression=[[*leading, *IDS], *rows]), values=np.where(values == -9, np.nan, values)
    )
    assert_clean(
        load(
            tmp_path,
            expression=turned([["id", *SAMPLES], *([n, *v] for n, v in zip(IDS, values, strict=True))]),
        ),
        values=values,
    )


def test_a_phenotype_file_without_a_header_loses_no_sample(tmp_path):
    with pytest.raises(InputError, match="found a sample where the header was expected"):
        load(tmp_path, expression=[[0, *row] for row in turned(small.matrix())[1:]])


def test_the_gct_of_a_gtex_tissue(tmp_path, caplog):
    rows = [[at, name, f"ABC{at}", *row] for at, (name, row) in enumerate(zip(IDS, VALUES, strict=True))]
    gct = [["#1.3"], [3, 16, 2, 0], ["id", "Name", "Description", *SAMPLES], *rows]
    assert assert_clean(load(tmp_path, expression=gct)).gene_names == ["ABC0", "ABC1", "ABC2"]
    assert "took 'Name' as trait" in caplog.text


def series_matrix(accessions, titles, rows=None):
    quoted = lambda names: [f'"{each}"' for each in names]  # noqa: E731
    rows = (
        [[f'"{name}"', *row] for name, row in zip(IDS, VALUES.tolist(), strict=True)]
        if rows is None
        else rows
    )
    return [
        ["!Series_title", '"A study, of\'s"'],
        *[["!Series_summary", '"' + "words " * 200 + '"']] * 150,
        [],
        ["!Sample_title", *quoted(titles)],
        ["!Sample_geo_accession", *quoted(accessions)],
        ["!series_matrix_table_begin"],
        quoted(["ID_REF", *accessions]),
        *rows,
        ["!series_matrix_table_end"],
    ]


GSM = [f"GSM{at}" for at in range(16)]


@pytest.mark.parametrize("names", [(SAMPLES, GSM), (GSM, SAMPLES)])
def test_a_geo_series_matrix(tmp_path, names):
    rows, values = series_matrix(*names), VALUES.copy()
    rows[-2][1], rows[-3][-1], values[2, 0], values[1, -1] = "null", "null", np.nan, np.nan
    assert_clean(load(tmp_path, expression=rows), values=values)


def test_a_series_matrix_that_is_cut_or_empty(tmp_path):
    with pytest.raises(InputError, match="cut off"):
        load(tmp_path, expression=series_matrix(SAMPLES, GSM)[:-2])
    with pytest.raises(InputError, match=r"no values.*supplementary"):
        load(tmp_path, expression=series_matrix(SAMPLES, GSM, []))


def olink():
    rows = [
        {
            "SampleID": sample,
            "Index": at,
            "OlinkID": name,
            "UniProt": f"P{row}",
            "Assay": f"IL{row}",
            "LOD": 0.5,
            "NPX": VALUES[row, at],
        }
        for row, name in enumerate(IDS)
        for at, sample in enumerate(SAMPLES)
    ]
    controls = [rows[0] | {"SampleID": "CONTROL", "NPX": value} for value in (1.5, 2.5)]
    return pd.DataFrame(controls + rows)


@pytest.mark.parametrize("write", [lambda table: table.to_csv(index=False, sep=";"), pd.DataFrame.to_parquet])
def test_a_long_table(tmp_path, write):
    values = VALUES.copy()
    values[2, -1] = np.nan
    traits = assert_clean(load(tmp_path, expression=write(olink().iloc[:-1])), values=values)
    assert traits.gene_names == ["IL0", "IL1", "IL2"]


def test_a_long_table_in_any_order_and_in_several_batches(tmp_path):
    values = np.random.default_rng(0).normal(size=(3000, 16)).round(12)
    names = [f"protein{at:04}" for at in range(len(values))]
    table = (
        pd.DataFrame(values, names, SAMPLES).stack().rename_axis(["what", "who"]).rename("x").reset_index()
    )
    traits = load(tmp_path, expression=table.sample(frac=1, random_state=1).to_csv(index=False)).expression
    assert (tmp_path / "expression").stat().st_size > 1 << 20
    np.testing.assert_array_equal(traits.values[np.argsort(traits.trait_ids)], values[:, ORDER])


def test_what_a_long_table_leaves_open_is_refused(tmp_path):
    table = olink()
    with pytest.raises(InputError, match=r"2 rows for sample 's9' and trait 'ENSG03.9'"):
        load(tmp_path, expression=pd.concat([table, table.iloc[-1:]]).to_csv(index=False))
    with pytest.raises(InputError, match=r"No samples are shared.*'R007'.*--sample-map"):
        load(tmp_path, expression=table.assign(SampleID="R" + table["SampleID"]).to_csv(index=False))
    dirty = table.assign(Count=5, NPX=["low", *table["NPX"][1:]])
    with pytest.raises(InputError, match=r"line 2, column 7 \('NPX'\): found 'low'"):
        load(tmp_path, expression=dirty.to_csv(index=False))
    content = table.rename(columns={"NPX": "signal"}).to_csv(index=False)
    with pytest.raises(InputError, match="expression:value=HEADING"):
        load(tmp_path, expression=content)
    assert_clean(load(tmp_path, {"column_roles": "expression:value=signal"}, expression=content))


@pytest.mark.parametrize("change", [{"column_roles": "expression:value=Index"}, {"minus_one": "homozygote"}])
def test_a_run_that_read_the_same_files_in_another_way_is_not_resumed(tmp_path, change):
    files = save(tmp_path, genotypes=small.genotype_matrix(), expression=olink().to_csv(index=False)).values()
    scan_all(*files, permutations=0, out=tmp_path / "r.h5")
    with pytest.raises(ResultError, match=f"--{min(change).replace('_', '-')} differs"):
        scan_all(*files, permutations=0, out=tmp_path / "r.h5", resume=True, **change)


def test_a_wide_table_with_a_repeated_sample_is_no_long_table(tmp_path):
    rows = turned(small.matrix())
    with pytest.raises(InputError, match="duplicate sample IDs: 's9'"):
        load(tmp_path, expression=[*rows, rows[-1]])


def test_several_files_are_one_expression(tmp_path):
    header, *rows = small.bed()
    first = saved(tmp_path / "e.chr1.bed", [header, *rows[:2]])
    second = saved(
        tmp_path / "e.chrX.bed",
        [[*row[:4], *row[:3:-1], extra] for row, extra in ((header, "other"), (rows[2], 1))],
    )
    saved(tmp_path / "e.chr1.bed.tbi", "index")
    for given in [first, second], str(tmp_path / "e.chr*"):
        study = load(tmp_path, {"expression": given})
        assert places_of(assert_clean(study)) == PLACES
        assert study.samples_left_out[-1] == (str(second), ["other"])
    assert_clean(load(tmp_path, {"expression": [first, second], "traits": IDS[1:]}), IDS[1:], VALUES[1:])
    with pytest.raises(InputError, match=r"e.chr1.bed and .*expression both have the traits 'ENSG01.4'"):
        load(tmp_path, {"expression": [first, tmp_path / "expression"]})


def test_leafcutter_files_with_their_clusters_as_groups(tmp_path, krux):
    names = ["1:999:1000:clu_1_+", "1:99999:100000:clu_1_+", "X:499:500:clu_2_NA"]
    header, *rows = small.bed(traits=[(*trait[:3], name) for trait, name in zip(TRAITS, names, strict=True)])
    files = [
        saved(tmp_path / f"qqnorm_{name}", [header, *part])
        for name, part in (("chr1", rows[:2]), ("chrX", rows[2:]))
    ]
    genotypes, out = save(tmp_path)["genotypes"], tmp_path / "r.h5"
    krux(
        "egenes",
        "--genotypes",
        genotypes,
        "--expression",
        *files,
        "--groups",
        "--permutations",
        50,
        "--out",
        out,
    )
    whole = saved(tmp_path / "whole", [header, *rows])
    groups = dict(zip(names, ["1:clu_1_+", "1:clu_1_+", "X:clu_2_NA"], strict=True))
    expected = scan_egenes(genotypes, whole, groups=groups, permutations=50)
    assert krux("export", out).stdout == krux("export", expected.path).stdout
    assert "X:clu_2_NA" in krux("export", out).stdout
    assert plot_pair(out, trait=names[2], variant="rs4").axes


@pytest.mark.parametrize("family", ["", "fam1:"])
def test_the_components_of_smartpca(tmp_path, family):
    lines = [
        f"{family + each:>20} {a:9} {b:9} {sex:>12}"
        for each, a, b, sex in zip(SAMPLES, *VALUES[:2], small.SEXES, strict=True)
    ]
    found = load(tmp_path, covariates="\n".join(["     #eigvals:   3.100   2.200 ", *lines, ""])).covariates
    assert (found.names, found.values.tolist()) == (["PC1", "PC2"], VALUES[:2, ORDER].tolist())


def test_a_trait_of_one_base_needs_no_strand_for_its_tss(tmp_path):
    files = save(tmp_path).values()
    by_tss, by_feature = (
        scan_cis(*files, anchor=anchor, window=100, p_threshold=1) for anchor in ("tss", "feature")
    )
    assert len(by_tss.to_arrow()) == 5 and by_tss.to_arrow().equals(by_feature.to_arrow())


def test_the_summary_names_the_samples_that_were_left_out(tmp_path, krux):
    files = save(tmp_path, expression=small.bed(["Z1", "Z2", *SAMPLES[2:]]))
    done = krux(
        "cis",
        "--genotypes",
        files["genotypes"],
        "--expression",
        files["expression"],
        "--out",
        tmp_path / "r.h5",
    )
    assert "'007', '1e3' of genotypes; 'Z1', 'Z2' of expression" in done.stdout + done.stderr
    stored = json.loads(krux("info", tmp_path / "r.h5", "--json").stdout)["samples_left_out"]
    assert [ids for _, ids in stored] == [["007", "1e3"], ["Z1", "Z2"]]


def tar_of(content):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("e.bed")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def parquet_of(samples=SAMPLES):
    return pd.DataFrame(VALUES, IDS, samples).to_parquet(compression=None)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gzip.compress(parquet_of()), "compressed as a whole"),
        (lambda: parquet_of().replace(b"ENSG02", b"ENS\xe902"), "not UTF-8"),
        (lambda: gzip.compress(gzip.compress(text(small.bed()).encode())), "compressed twice"),
        (lambda: tar_of(text(small.bed()).encode()), "tar archive"),
    ],
)
def test_a_whole_file_is_not_called_damaged(tmp_path, make, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load(tmp_path, expression=make())
    assert "damaged" not in str(refusal.value).replace(str(tmp_path), "")


def test_zeros_may_follow_a_whole_gzip_file_but_not_a_cut_one(tmp_path):
    whole = gzip.compress(text(small.bed()).encode())
    assert_clean(load(tmp_path, expression=whole + bytes(512)))
    with pytest.raises(InputError, match="cut off or damaged"):
        load(tmp_path, expression=whole[:-20] + bytes(512))
