"""`krux info`."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from krux_engine.pipeline.results.summary import read_info, summary
from krux_io.errors import flag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="R.h5")
    parser.add_argument("--json", action="store_true", help="print everything, as JSON")


def run(args: argparse.Namespace) -> None:
    info = read_info(Path(args.result))
    if args.json:
        print(json.dumps(info.to_json(), indent=2))
        return
    given = ((name, v) for name, v in vars(info.run.parameters).items() if v is not None and v is not False)
    parameters = (flag(name) if v is True else f"{flag(name)} {v}" for name, v in given)
    print(f"{'Scan':<9}krux {info.run.scan} {' '.join(parameters)}")
    print(f"{'Made by':<9}krux {info.run.software_version}, result format {info.format_version}")
    for each in info.run.inputs:
        print(f"{'Input':<9}{flag(each.option)} {each.path}")
    if regions := info.run.pooled_regions:
        print(f"{'Regions':<9}{regions}")
    print(summary(info))
    for text in info.run.notices:
        print(f"{'Notice':<9}{text}")
