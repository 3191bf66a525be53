"""Ways in which people, spreadsheets and R save one table. Each turns rows of cells into a file."""

import bz2
import gzip
import lzma
import re

import pyarrow as pa


def text(rows, delimiter="\t", end="\n"):
    return "".join(delimiter.join(map(str, row)) + end for row in rows)


def _each(rows, change):
    return [[change(str(cell)) for cell in row] for row in rows]


def _is_number(cell):
    return re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d+)?", cell)


def _decimal_commas(rows):
    return _each(rows, lambda cell: cell.replace(".", ",") if _is_number(cell) else cell)


def _quoted_text(rows):
    return _each(rows, lambda cell: cell if _is_number(cell) or cell == "NA" else f'"{cell}"')


def _quoted(rows):
    return _each(rows, lambda cell: f'"{cell}"')


def _padded(cells, rows):
    return [*cells, *[""] * (len(rows[0]) - len(cells))]


FORMS = {
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "gzip members": lambda rows: b"".join(gzip.compress(text([row]).encode()) for row in rows),
    "bzip2": lambda rows: bz2.compress(text(rows).encode(), 1),
    "xz": lambda rows: lzma.compress(text(rows).encode(), preset=0),
    "zstd": lambda rows: pa.compress(text(rows).encode(), "zstd", asbytes=True),
    "crlf": lambda rows: text(rows, end="\r\n").encode(),
    "cr": lambda rows: text(rows, end="\r").encode(),
    "bom": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows, end="\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda rows: text(rows).encode("utf-16-be"),
    "windows-1252": lambda rows: text(rows).encode("cp1252"),
    "commas": lambda rows: text(rows, ",").encode(),
    "commas and spaces": lambda rows: text(_quoted_text(rows), ", ").encode(),
    "semicolons": lambda rows: text(rows, ";").encode(),
    "semicolons, decimal commas": lambda rows: text(_decimal_commas(rows), ";").encode(),
    "tabs, decimal commas": lambda rows: text(_decimal_commas(rows)).encode(),
    "spaces, decimal commas": lambda rows: text(_decimal_commas(rows), " ").encode(),
    "quoted decimal commas": lambda rows: text(_quoted(_decimal_commas(rows)), ",").encode(),
    "declared delimiter": lambda rows: ("sep=;\n" + text(rows, ";")).encode(),
    "spaces": lambda rows: text(rows, " ").encode(),
    "aligned": lambda rows: text(_each(rows, lambda cell: cell.rjust(12)), " ", " \n").encode(),
    "padded cells": lambda rows: text(_each(rows, lambda cell: f" {cell}  ")).encode(),
    "quoted text": lambda rows: text(_quoted_text(rows), " ").encode(),
    "all quoted": lambda rows: text(_quoted(rows), ",").encode(),
    "blank lines": lambda rows: ("\n" + text(rows, end="\n  \n\n")).encode(),
    "empty rows": lambda rows: text(
        [*rows[:2], _padded([], rows), *rows[2:], _padded([], rows)], ","
    ).encode(),
    "title": lambda rows: ("Liver cohort, second batch\n\n" + text(rows)).encode(),
    "spreadsheet title": lambda rows: text(
        [_padded(["Liver"], rows), _padded([], rows), *rows], ";"
    ).encode(),
    "comments": lambda rows: ("## version 2\n# made today\n" + text(rows)).encode(),
    "trailing delimiter": lambda rows: text(rows, end="\t\n").encode(),
    "trailing delimiter in rows": lambda rows: (text(rows[:1], ",") + text(rows[1:], ",", ",\n")).encode(),
    "no final newline": lambda rows: text(rows)[:-1].encode(),
    "write.table": lambda rows: text(_quoted_text([rows[0][1:], *rows[1:]]), " ").encode(),
    "write.csv": lambda rows: text(_quoted_text([["", *rows[0][1:]], *rows[1:]]), ",").encode(),
    "empty first cell": lambda rows: text([["", *rows[0][1:]], *rows[1:]]).encode(),
    "row numbers": lambda rows: text([[at or "", *row] for at, row in enumerate(rows)], ",").encode(),
    "row numbers, short header": lambda rows: text(
        [rows[0], *([at, *row] for at, row in enumerate(rows[1:], 1))]
    ).encode(),
}
