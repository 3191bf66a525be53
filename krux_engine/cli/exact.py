"""Exact p-values for chosen pairs, as a TSV on standard output."""

import argparse

from krux_engine.cli.options import add_scan_options, given, show_defaults, whole_number
from krux_engine.cli.streams import print_rows
from krux_engine.pipeline.commands.exact import exact_pairs
from krux_engine.pipeline.option_types import ExactOptions
from krux_engine.pipeline.options import options_of
from krux_engine.stats.significance.exact import METHODS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scan_options(parser, (each for each in options_of(ExactOptions) if each.name != "threads"))
    add = parser.add_argument_group("pairs").add_mutually_exclusive_group(required=True).add_argument
    add(
        "--pair", dest="pairs", nargs=2, action="append", metavar=("TRAIT", "VARIANT"), help="may be repeated"
    )
    add("--pairs", metavar="FILE", help="a table with phenotype_id and variant_id, such as an export")

    add = parser.add_argument_group("the null distribution").add_argument
    add("--method", choices=METHODS, help="auto is exact where that is quick, and simulates elsewhere")
    add("--simulations", type=whole_number, metavar="N", help="shuffles for each simulated pair")
    add("--seed", type=whole_number, metavar="S", help="the seed of the simulations")
    show_defaults(parser, exact_pairs)


def run(args: argparse.Namespace) -> None:
    table = exact_pairs(progress=True, **given(args))
    print_rows([table.column_names, *(map(_cell, row.values()) for row in table.to_pylist())])


def _cell(value: object) -> object:
    if value is None:
        return "NA"
    return f"{value:.9g}" if isinstance(value, float) else value
