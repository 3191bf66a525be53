"""`krux cis`, `krux trans`, `krux all` and `krux egenes`."""

from __future__ import annotations

import argparse
import shlex
import sys
from pathlib import Path

import krux_engine
from krux_engine.cli.options import add_scan_options, explain, given, show_defaults, whole_number
from krux_engine.pipeline.options import SCANS, options_of
from krux_engine.pipeline.results.summary import read_info, summary
from krux_engine.stats.association.registry import TESTS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    scan = parser.get_default("verb")
    add_scan_options(parser, options_of(*SCANS[scan]))
    for refused in ("--first-marker", "--marker-count") if scan == "egenes" else ():
        parser.add_argument(refused, type=whole_number, help=argparse.SUPPRESS)  # The scan says what to use.
    show_defaults(parser, getattr(krux_engine, f"scan_{scan}"))
    explain(parser, "--test", TESTS)


def run(args: argparse.Namespace) -> None:
    print_summary(getattr(krux_engine, f"scan_{args.verb}")(progress=True, **given(args)).path)


def print_summary(result: Path) -> None:
    info = read_info(result)
    significant = info.n_egenes or (info.n_pairs_at_fdr or {}).get("0.05")
    command = f"krux export {shlex.quote(str(result))}" + (" --fdr 0.05" if significant else " --top 20")
    if info.run.shard:
        command = "krux fdr SHARD.h5 ... --out ALL.h5, once every shard is done"
    print(f"{summary(info)}\n{'Next':<9}{command}", file=sys.stderr)
