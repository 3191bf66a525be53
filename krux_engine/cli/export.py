"""`krux export`."""

from __future__ import annotations

import argparse

from krux_engine.cli.options import add_options, explain, given
from krux_engine.pipeline.commands.export import export
from krux_engine.pipeline.results.selection import ROW_OPTIONS
from krux_io.export import FORMATS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="R.h5")
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=FORMATS, metavar="NAME", help="see below (default: tsv, or as --out ends)")
    add(
        "--out",
        metavar="PATH",
        help="a file, bgzipped if it ends in .gz, or a folder for a file a trait (default: standard output)",
    )
    add("--force", action="store_true", help="replace existing files")
    add(
        "--columns",
        type=lambda text: text.replace(",", " ").split(),
        action="extend",
        metavar="A,B,...",
        help="only these columns, in this order",
    )
    add("--index", action="store_true", help="sort a .gz TSV by position and index it for tabix")
    add("--genome-assembly", metavar="NAME", help="for gwas-ssf: that of the positions, such as GRCh38")
    add("--metadata", metavar="YAML", help="for gwas-ssf: further fields that describe the study")
    rows, (traits, *others) = parser.add_argument_group("rows"), ROW_OPTIONS
    rows.add_argument("--traits", "--trait", nargs="+", action="extend", metavar="ID", help=traits.help)
    add_options(parser, others, rows=rows)
    explain(parser, "--format", FORMATS)


def run(args: argparse.Namespace) -> None:
    export(**given(args))
