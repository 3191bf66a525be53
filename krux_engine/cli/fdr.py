"""`krux fdr`."""

from __future__ import annotations

import argparse

import krux_engine
from krux_engine.cli.scan import print_summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", nargs="+", metavar="R.h5", help="shards or separate runs, in any order")
    parser.add_argument("--out", required=True, metavar="ALL.h5", help="the pooled result")
    parser.add_argument("--force", action="store_true", help="replace an existing result")


def run(args: argparse.Namespace) -> None:
    print_summary(krux_engine.pool(args.results, out=args.out, force=args.force).path)
