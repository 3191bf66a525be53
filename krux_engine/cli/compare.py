"""`krux compare`."""

from __future__ import annotations

import argparse

from krux_engine.cli.options import given, show_defaults
from krux_engine.cli.streams import print_rows
from krux_engine.comparison import compare
from krux_engine.pipeline.commands.compare import PAPER_P_THRESHOLD


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("results", nargs="+", metavar="R.h5", help="two or three scans that differ in --test or --field")
    add("--fdr", type=float, metavar="Q", help="the FDR at which a test has found a pair")
    add("--p-threshold", type=float, metavar="P", help=f"compare up to this p (default: {PAPER_P_THRESHOLD})")
    add("--out", metavar="FOLDER", help="write all tables and figures here; the overlap is always printed")
    add("--figure-format", choices=("png", "svg", "pdf"), help="the format of the figures")
    add("--force", action="store_true", help="replace existing files")
    show_defaults(parser, compare)


def run(args: argparse.Namespace) -> None:
    overlap = compare(**given(args)).overlap
    print_rows([overlap.column_names, *(row.values() for row in overlap.to_pylist())])
