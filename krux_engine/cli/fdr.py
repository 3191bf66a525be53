"""`krux fdr`."""

from __future__ import annotations

import argparse

from krux_engine.cli.scan import print_summary
from krux_engine.pipeline.commands.pool import pool_without_warnings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", nargs="+", metavar="R.h5", help="shards or separate runs, in any order")
    parser.add_argument("--out", required=True, metavar="ALL.h5", help="the pooled result")
    parser.add_argument("--force", action="store_true", help="replace an existing result")


def run(args: argparse.Namespace) -> None:
    print_summary(pool_without_warnings(args.results, args.out, args.force).path)
