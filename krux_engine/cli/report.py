"""`krux report`."""

from __future__ import annotations

import argparse

from krux_engine.cli.options import add_options, given, show_defaults, whole_number
from krux_engine.cli.plot import FDR_DEFAULT
from krux_engine.pipeline.results.retest import MOVED_INPUTS
from krux_engine.reporting import report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="R.h5")
    add("--out", required=True, metavar="R.html", help="the page")
    add("--top", type=whole_number, metavar="N", help="the most rows in the table of hits")
    add("--fdr", type=float, metavar="Q", help=f"the FDR that counts as significant (default: {FDR_DEFAULT})")
    add(
        "--show-samples",
        action="store_true",
        help="read the inputs again, to draw each sample of the best pair and to colour its locus by LD",
    )
    add("--force", action="store_true", help="replace an existing file")
    moved = parser.add_argument_group("with --show-samples, the scan's inputs if their files have moved")
    show_defaults(parser, report)
    add_options(parser, MOVED_INPUTS, **{MOVED_INPUTS[0].section: moved})


def run(args: argparse.Namespace) -> None:
    report(**given(args))
