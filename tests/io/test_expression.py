import subprocess
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from table_forms import FORMS, text

from krux_io.errors import InputError
from krux_io.expression.checks import checked
from krux_io.expression.reader import ExpressionOptions
from krux_io.registry import find_reader

ANNDATA = Path(__file__).parent / "data" / "anndata.h5ad"
SAMPLES, TRAITS = ["007", "Zoë", "c"], ["g1", "g2"]
VALUES = np.array([[0, 2, np.nan], [1.5, 0, -3]])
BED = [
    ["#chr", "start", "end", "id", *SAMPLES],
    ["chr2", "99999", "1e+05", "g1", "0", "2", "NA"],
    ["X", "5", "9", "g2", "1.5", "0", "-3"],
]
GCT = [
    ["#1.2"],
    [2, 3],
    ["Name", "Description", *SAMPLES],
    ["g1", "a gene", *BED[1][4:]],
    ["g2", "", *BED[2][4:]],
]


def read(path, content=None, **options):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    name, reader = find_reader("krux.expression", path)
    return name, checked(reader.read(path, ExpressionOptions(**options)), str(path))


def assert_matrix(found, format_name, placed=False):
    name, expression = found
    assert (name, expression.trait_ids, expression.sample_ids) == (format_name, TRAITS, SAMPLES)
    np.testing.assert_array_equal(expression.values, VALUES)
    assert expression.chrom == (["chr2", "X"] if placed else None)
    if placed:
        assert (expression.start.tolist(), expression.end.tolist()) == ([99_999, 5], [100_000, 9])


def six_columns(names, first, second):
    return [[*row[:4], *more, *row[4:]] for row, more in zip(BED, [names, first, second], strict=True)]


@pytest.mark.parametrize("form", FORMS)
def test_a_bed_in_every_form_is_told_by_content(tmp_path, form):
    assert_matrix(read(tmp_path / "data", FORMS[form](BED)), "bed", placed=True)


@pytest.mark.parametrize(
    "names", [["Chr", "TSS", "TSS+1", "Gene"], ["X.chr", "s1", "s2", "pid"], ["a", "b", "c", "d"]]
)
def test_bed_headers_may_be_spelled_any_way(tmp_path, names):
    assert_matrix(read(tmp_path / "data", text([names + SAMPLES, *BED[1:]])), "bed", placed=True)


@pytest.mark.parametrize(
    ("columns", "groups", "strands"),
    [
        ((["gid", "strand"], ["G", "+"], ["G", "-"]), ["G", "G"], ["+", "-"]),
        ((["length", "way"], [10, "+"], [12, "."]), ["10", "12"], ["+", "."]),
        ((["gid", "b"], [".", "."], [".", "."]), TRAITS, [".", "."]),
        ((["gid", "Strand"], ["G", 1], [".", -1]), ["G", "g2"], ["+", "-"]),
        ((["strand"], ["-"], ["+"]), None, ["-", "+"]),
    ],
)
def test_group_and_strand_columns(tmp_path, columns, groups, strands):
    found = read(tmp_path / "data", text(six_columns(*columns)))
    assert_matrix(found, "bed", placed=True)
    assert (found[1].group_ids, found[1].strand) == (groups, strands)


def test_samples_that_are_all_missing_are_not_group_and_strand(tmp_path):
    _, expression = read(tmp_path / "data", text(six_columns(["a", "b"], [".", "."], [".", "."])))
    assert expression.sample_ids == ["a", "b", *SAMPLES]


def test_a_matrix_of_counts_is_no_bed(tmp_path):
    assert read(tmp_path / "data", "id a b c d\n1 5 9 3 4\n2 0 7 1 1\n")[0] == "matrix"


def test_a_trait_without_a_position_is_unplaced(tmp_path):
    _, expression = read(tmp_path / "data", text([*BED, ["NA", "NA", "NA", "g3", 1, 2, 3]]))
    assert expression.chrom == ["chr2", "X", ""]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (BED[1:], "where the header was expected"),
        ([row[:4] for row in BED], "--trait-positions"),
        ([BED[0][:-1], *BED[1:]], "header has 6 cells, but the rows have 7"),
        ([*BED, ["1", 9, 5, "g3", 1, 2, 3]], "line 4: the trait runs from 9 to 5"),
        ([*BED, ["1", "1.5", 5, "g3", 1, 2, 3]], "line 4, column 2.*whole number"),
        (six_columns(["gid", "strand"], ["G", "+"], ["G", "up"]), "line 3.*'up' where a strand"),
    ],
)
def test_bad_beds(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "data.bed", text(rows))


def test_a_matrix_without_ids_is_refused(tmp_path):
    with pytest.raises(InputError, match="Add a first column"):
        read(tmp_path / "data", "S1 S2 S3\n0.5 1 2\n0.7 3 4\n")


@pytest.mark.parametrize(
    "form", ["gzip", "utf-16", "all quoted", "semicolons, decimal commas", "trailing delimiter"]
)
def test_gct(tmp_path, form):
    assert_matrix(read(tmp_path / "data", FORMS[form](GCT)), "gct")


def test_gct_with_annotation_rows(tmp_path):
    rows = [["#1.3"], [2, 3, 1, 2], GCT[2], ["tissue", "na", "a", "b", "a"], ["age", "na", 1, 2, 3], *GCT[3:]]
    assert_matrix(read(tmp_path / "data", text(rows)), "gct")


def test_gct_is_held_to_its_counts(tmp_path):
    with pytest.raises(InputError, match="declares 2 traits but holds 1"):
        read(tmp_path / "data", text(GCT[:-1]))
    with pytest.raises(InputError, match="declares 4 samples"):
        read(tmp_path / "data", text([GCT[0], [2, 4], *GCT[2:]]))


def write_hdf5(path, strings="O", **changes):
    content = {"expression": VALUES, "trait_ids": TRAITS, "sample_ids": SAMPLES, "chrom": ["chr2", "X"]}
    content |= {"start": [99_999, 5], "end": [100_000.0, 9.0], "strand": ["+", "-"], **changes}
    with h5py.File(path, "w") as file:
        for name, data in content.items():
            if data is not None:
                file[name] = (
                    np.array([each.encode() for each in data], strings) if isinstance(data[0], str) else data
                )
    return path


@pytest.mark.parametrize("strings", ["S", h5py.string_dtype()])
def test_our_hdf5_layout(tmp_path, strings):
    found = read(write_hdf5(tmp_path / "data", strings))
    assert_matrix(found, "hdf5", placed=True)
    assert found[1].strand == ["+", "-"]


def test_hdf5_from_r_by_naming_its_datasets(tmp_path, rscript):
    script = (
        "f <- commandArgs(TRUE); rhdf5::h5write(rbind(c(0, 2, NA), c(1.5, 0, -3)), f, 'm');"
        "rhdf5::h5write(c('g1', 'g2'), f, 'genes'); rhdf5::h5write(7:9, f, 'people')"
    )
    path = tmp_path / "data.h5"
    subprocess.run([rscript("rhdf5"), "-e", script, path], check=True, capture_output=True)
    with pytest.raises(InputError, match=r"/genes \(2,\), /m \(3, 2\).*--hdf5-values"):
        read(path)
    _, expression = read(path, hdf5_values="m", hdf5_traits="/genes", hdf5_samples="people")
    assert (expression.trait_ids, expression.sample_ids) == (TRAITS, ["7", "8", "9"])
    np.testing.assert_array_equal(expression.values, VALUES)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trait_ids": ["g1"]}, "is 2 × 3, but there are 1 trait IDs"),
        ({"end": None}, "all three or none"),
        ({"start": [1, 2, 3]}, "not as many in `start`"),
        ({"start": [0.5, 2]}, "whole numbers"),
        ({"expression": ["a", "b"]}, "a matrix of numbers was expected"),
    ],
)
def test_bad_hdf5(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read(write_hdf5(tmp_path / "data", "S", **changes))


@pytest.mark.parametrize("layer", [None, "layers/csr", "layers/csc"])
def test_a_file_that_anndata_wrote(layer):
    assert_matrix(read(ANNDATA, hdf5_values=layer), "h5ad")


def test_anndata_samples_from_a_categorical_column():
    assert read(ANNDATA, hdf5_samples="obs/donor")[1].sample_ids == ["d2", "d3", "d1"]


def test_a_sparse_index_out_of_range_is_refused(tmp_path):
    path = tmp_path / "data.h5ad"
    path.write_bytes(ANNDATA.read_bytes())
    with h5py.File(path, "r+") as file:
        file["layers/csr/indices"][0] = 1_000_000
    with pytest.raises(InputError, match="damaged"):
        read(path, hdf5_values="layers/csr")


def frame():
    return pd.DataFrame(VALUES, index=TRAITS, columns=SAMPLES).astype({"007": "float32", "Zoë": "Int64"})


def test_parquet_as_pandas_writes_it(tmp_path):
    path, places = (
        tmp_path / "data",
        pd.DataFrame({"chr": ["chr2", "X"], "start": [99_999, 5], "end": [100_000, 9]}, TRAITS),
    )
    assert_matrix(read(path, frame().to_parquet()), "parquet")
    assert_matrix(read(path, frame().reset_index().to_parquet(index=True)), "parquet")
    assert_matrix(read(path, places.join(frame()).to_parquet()), "parquet", placed=True)
    assert_matrix(
        read(path, places.assign(id=TRAITS).join(frame()).to_parquet(index=False)), "parquet", placed=True
    )
    with pytest.raises(InputError, match="row 2, column 'c': found 'low'"):
        read(path, frame().assign(c=["1", "low"]).to_parquet())


@pytest.mark.parametrize("kind", ["hdf5", "h5ad", "parquet"])
def test_a_cut_binary_file_is_refused(tmp_path, kind):
    path = tmp_path / "data"
    whole = (
        frame().to_parquet()
        if kind == "parquet"
        else (ANNDATA if kind == "h5ad" else write_hdf5(path, "S")).read_bytes()
    )
    for size in np.linspace(8, len(whole) - 1, 12).astype(int):
        with pytest.raises(InputError, match="cut off"):
            read(path, whole[:size])
