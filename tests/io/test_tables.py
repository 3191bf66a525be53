import csv
import gzip
import io
import subprocess
import sys
import tracemalloc
import unicodedata

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_forms import FORMS, text
from table_readers import read_matrix as read

from krux_io.errors import InputError
from krux_io.tables import MAX_LINE_BYTES, MAX_SAMPLES, open_plain_table, open_table

ROWS = [
    ["id", "007", "1e3", "NA", "Zoë"],
    ["g#1", "1.5", "-2", "NA", "1e-07"],
    ["NA", "0.25", "1200", "3.125", "4"],
    ["Müller", "7", "8.5", "9", "-0.001"],
]
VALUES = [[1.5, -2, np.nan, 1e-7], [0.25, 1200, 3.125, 4], [7, 8.5, 9, -0.001]]


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.txt"

    def write(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_one(save, form, transposed):
    rows = [list(column) for column in zip(*ROWS, strict=True)] if transposed else ROWS
    if transposed and form.startswith("row numbers"):
        rows = [row for row in rows if row[0] not in ("007", "1e3")]
    samples, ids, values = read(save(FORMS[form](rows)), ["007", "1e3", "Zoë"])
    first = 4 - len(samples)
    assert samples == (ROWS[0][1:] if not transposed else [row[0] for row in rows[1:]])
    assert ids == ["g#1", "NA", "Müller"]
    np.testing.assert_array_equal(values, np.array(VALUES)[:, first:])


@pytest.mark.parametrize("missing", ["NA", "NaN", "nan", ".", "", "#N/A", '""'])
@pytest.mark.parametrize("delimiter", ["\t", ","])
def test_missing_values(save, missing, delimiter):
    rows = [["id", "a", "b", "c"], ["g", missing, 1, missing], ["h", missing, missing, missing]]
    samples, ids, values = read(save(text(rows, delimiter)))
    assert (samples, ids) == (["a", "b", "c"], ["g", "h"])
    np.testing.assert_array_equal(values, [[np.nan, 1, np.nan], [np.nan] * 3])


@settings(max_examples=40)
@given(
    st.lists(st.floats(allow_nan=False), min_size=1, max_size=30),
    st.sampled_from(["{!r}", "{:.17g}", "{:.25E}"]),
)
def test_floats_round_trip_exactly(save, floats, style):
    rows = [["id", *(f"s{at}" for at in range(len(floats)))], ["g", *map(style.format, floats)]]
    assert read(save(text(rows)))[2].tobytes() == np.array(floats).tobytes()


@settings(max_examples=60)
@given(
    st.lists(
        st.lists(st.text("ab1 ,;\"#'é", max_size=5).map(str.strip), min_size=2, max_size=2),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from("\t,;"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_cells_written_by_the_csv_module_come_back(save, cells, delimiter, quoting):
    rows = [[f"r{at}", *row, "z"] for at, row in enumerate(cells)]
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, quoting=quoting).writerows([["id", "x", "y", "w"], *rows])
    assert open_table(save(buffer.getvalue())).read().cells() == rows


@pytest.mark.parametrize("size", [7, 8, 9, 31, 64])
@pytest.mark.parametrize("form", ["utf-16", "crlf", "blank lines", "title", "gzip members"])
def test_batch_size_changes_nothing(save, form, size):
    table = open_table(save(FORMS[form](ROWS)))
    batches = list(table.batches(size))
    assert [row for rows in batches for row in rows.cells()] == ROWS[1:]
    assert np.concatenate([rows.lines for rows in batches]).tolist() == table.read().lines.tolist()


def test_a_wide_matrix_streams_in_several_batches(save):
    values = np.random.default_rng(0).integers(0, 3, (12, 50_000))
    rows = [
        ["id", *(f"s{at}" for at in range(50_000))],
        *([f"m{at}", *row] for at, row in enumerate(values.tolist())),
    ]
    batches = list(open_table(save(text(rows))).parsed([0], range(1, 50_001)))
    assert len(batches) > 1
    np.testing.assert_array_equal(np.concatenate([part for _, part in batches]), values)


def test_decimal_commas_after_many_whole_numbers(save):
    rows = [["id", "a"], *([f"g{at}", 0] for at in range(200)), ["last", "0,25"]]
    assert read(save(text(rows)))[2][-1] == 0.25


def test_accents_have_one_form(save):
    assert read(save(unicodedata.normalize("NFD", text(ROWS))))[0][-1] == "Zoë"


def test_plain_tables_keep_quotes_and_hashes(save):
    path = save('##a\n##b c\n#CHROM POS ID\n1  1e+05\t"x\n\n#2 7 a#b,c;d')
    table = open_plain_table(path, header=lambda row: row[0] == "#CHROM")
    rows = table.read()
    assert table.header == ["#CHROM", "POS", "ID"]
    assert [column.to_pylist() for column in rows.texts(2, 0)] == [['"x', "a#b,c;d"], ["1", "#2"]]
    assert rows.integers(1).tolist() == [100_000, 7]
    assert rows.lines.tolist() == [4, 6]


def test_annotation_columns_are_left_out_with_a_notice(save, caplog):
    samples, ids, values = read(save("gene\tband\ta\tb\nE1\tp13\t1\t2\nE2\t\t3\t4\n"))
    assert (samples, ids, values.tolist()) == (["a", "b"], ["E1", "E2"], [[1, 2], [3, 4]])
    assert "'band'" in caplog.text


def test_what_feature_counts_writes(save):
    header = "# Program:featureCounts v2\nGeneid\tChr\tStart\tEnd\tStrand\tLength\ta.bam\tb.bam\n"
    samples, ids, values = read(save(header + "g\t1\t5\t9\t+\t5\t7\t8\nh\tX;X\t1;5\t2;9\t-;-\t7\t0\t3\n"))
    assert (samples, ids, values.tolist()) == (["a.bam", "b.bam"], ["g", "h"], [[7, 8], [0, 3]])


def test_an_empty_last_column_under_r_s_header_is_no_spare_delimiter(save):
    samples, _, values = read(save("S1,S2,S3\ng,1,2,\nh,3,4,\n"))
    assert (samples, values[:, :2].tolist()) == (["S1", "S2", "S3"], [[1, 2], [3, 4]])


def test_ids_pasted_to_a_spaced_matrix(save):
    samples, _, values = read(save("id\ta b c\ng\t1 2 3\n"))
    assert (samples, values.tolist()) == (["a", "b", "c"], [[1, 2, 3]])


def test_ids_in_the_last_column(save):
    samples, ids, values = read(save("a,b,gene\n1,2,g\n\n,4,h\n"))
    assert (samples, ids) == (["a", "b"], ["g", "h"])
    np.testing.assert_array_equal(values, [[1, 2], [np.nan, 4]])
    with pytest.raises(InputError, match=r"line 3, column 2 \('b'\)"):
        read(save("a,b,gene\n1,2,g\n3,x,h\n"))


def test_numbered_features_are_not_taken_for_numbered_samples(save):
    rows = [["id", 1, 2, 3], *([at, 0, 1, 2] for at in range(1, 9))]
    for arranged in rows, zip(*rows, strict=True):
        assert read(save(text(arranged)), ["1", "2", "3", "4"])[:2] == (list("123"), list("12345678"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id\ta\tb\n\ng\t1\t2\nh\t1\ni\t1\t2\n", "line 4: the row has 2 cells, but the header calls for 3"),
        ("id\ta\tb\ng\t1\t2\nh\t1\t2\t3\ni\t1\nj\t1\t2\n", "line 3: the row has 4 cells"),
        ("id\ta\tb\tc\td\ng\t1\t2\nh\t1\t2\n", "line 2: the row has 3 cells"),
        ("id\ta\tb\ng\t1\t2\t3\t4\nh\t1\t2\t3\t4\n", "line 2: the row has 5 cells"),
        ("id\ta\tb\ng\t1\t2\t3\nh\t1\t2\t3\n", "line 1: the header has 3 cells, but the rows have 4"),
        ("id,a,b,\ng,1,2,\nh,1,2,note\n", "line 2: the row has 4 cells"),
        ("id\ta\tb\ng\t1\t2\nh\t1\tlow\n", r"line 3, column 3 \('b'\): found 'low'"),
        ("id\ta\tb\ng\t1\t2\nh\t0x10\t1\n", "found '0x10'"),
        ("id\ta\tb\ng\t1,234\t2\nh\t17\t1\n", "found '1,234'.*thousands"),
        ("id;a;b\ng;1.234;2\nh;17;1\n", "found '1.234'.*thousands"),
        ("id;a;b\ng;1,5;2,5\nh;1.7;1\n", "found '1.7'.*one kind of decimal mark"),
        ("id\ta\tb\ng\t1\t2\nh\t1\t2\ni\t1", "line 4.*cut off"),
        ("id\ta\tb\ng\t1\t2\nh\t1\t1e-", "line 3.*cut off"),
        ("id\ta\tb\ng\t1\t2\n\0\0\0\0", "line 3: found binary data"),
        ("id\ta\tb\nСаги\t1\t2\n".encode("cp1251"), "line 2: the text is not UTF-8"),
        ("id\ta\tb\ng\t1\t2\n".encode("utf-16")[:-1], "not valid UTF-16"),
        ("", "is empty"),
        ("id\ta\tb\n", "no rows"),
        ("a\nb\n", "only one column"),
        (b"\x6c\x1b\x01\xff", "PLINK .bed"),
        (b"PK\x03\x04rest", "Excel workbook"),
    ],
)
def test_refusals_name_the_place(save, content, message):
    with pytest.raises(InputError, match=f"table.txt.*{message}"):
        read(save(content))


@pytest.mark.parametrize("cell", ["1.5", "NA", "inf", "1e30"])
def test_positions_must_be_whole(save, cell):
    with pytest.raises(InputError, match=f"line 2, column 2: found '{cell}'"):
        open_plain_table(save(f"a 1\nb {cell}\n")).read().integers(1)


def test_a_folder_and_a_missing_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        open_table(tmp_path)
    with pytest.raises(InputError, match="No such file"):
        open_table(tmp_path / "absent")


@pytest.mark.parametrize("form", ["gzip", "bzip2", "xz", "zstd", "bgzip"])
def test_every_cut_of_a_compressed_file_is_refused(save, tool, form):
    if form == "bgzip":
        whole = subprocess.run(
            [tool("bgzip")], input=text(ROWS).encode(), capture_output=True, check=True
        ).stdout
    else:
        whole = FORMS[form](ROWS)
    assert read(save(whole))[1] == ["g#1", "NA", "Müller"]
    for size in range(len(whole)):
        with pytest.raises(InputError):
            read(save(whole[:size]))


def test_a_plain_file_cut_inside_a_line_is_never_read_silently(save, caplog):
    whole = text(ROWS).encode()
    for size in range(len(whole)):
        caplog.clear()
        try:
            read(save(whole[:size]))
        except InputError:
            continue
        assert whole[:size].endswith(b"\n") or "cut off" in caplog.text, whole[:size]


@pytest.mark.parametrize("start", [b"", b"id\ta\n" + b"g\t1\n" * 200])
def test_an_endless_line_is_refused_in_bounded_memory(save, start):
    path = save(gzip.compress(start) + gzip.compress(b"1" * (1 << 20)) * 4096)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="longer than the limit of 64 MiB"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 1.5 * MAX_LINE_BYTES
    finally:
        tracemalloc.stop()


def test_too_many_columns_and_rows_are_refused(save):
    with pytest.raises(InputError, match="limit of 2,000,000 samples"):
        open_table(save(gzip.compress(b"s\t" * (MAX_SAMPLES + 100), 1)))
    with pytest.raises(InputError, match="more rows than the limit of 2"):
        open_table(save(text(ROWS))).read(max_rows=2)


def test_reading_imports_nothing_heavy(test_data):
    script = (
        "import sys, pathlib; from krux_io.expression import bed, gct, h5ad, hdf5, matrix, parquet, reader\n"
        "bed.BedReader.read(pathlib.Path(sys.argv[1]), reader.ExpressionOptions())\n"
        "print(sorted({'pandas', 'scipy', 'h5py', 'pyarrow.parquet'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, test_data / "expression.bed.gz"], capture_output=True
    )
    assert done.stdout.strip() == b"[]", done.stderr
