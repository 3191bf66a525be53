"""The benchmark: makes its inputs, runs krux and each yardstick in turn, checks the results, prints a table.

docs/reference/performance.md describes the rows. Run nothing else on the machine meanwhile.
"""

import argparse
import compileall
import json
import os
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path

from measure import script
from rows import ROWS, Bench

HEADER = (
    "| Work | krux | Peak memory | Yardstick | Its time | krux is | Remarks |\n|---|--:|--:|---|--:|--:|---|"
)


def table_line(figure):
    theirs = verdict = ""
    if ratio := figure.ratio:
        theirs = f"{figure.yardstick_seconds:.3g} s"
        verdict = f"{ratio:.3g}× faster" if ratio >= 1 else f"{1 / ratio:.3g}× slower"
    ours = f"{figure.seconds:.3g} s", f"{figure.megabytes:,.0f} MB"
    cells = figure.work, *ours, figure.yardstick, theirs, verdict, "; ".join(figure.remarks)
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--folder", type=Path, default="build/benchmark", help="needs 30 GB")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--tensorqtl-python", metavar="PATH", help="the Python of an environment with tensorQTL"
    )
    parser.add_argument(
        "--earlier", metavar="PATH", help="the krux command of an earlier release, to time too"
    )
    parser.add_argument("--chart", metavar="PNG", help="draw the latest figures of every row")
    args = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # Every contender gets the same two cores.
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    for package in "krux_io", "krux_engine":  # As pip does, but for an editable install.
        compileall.compile_dir(Path(find_spec(package).origin).parent, quiet=1)
    bench = Bench(args.folder.absolute(), args.repeats, args.tensorqtl_python, args.earlier)
    print(HEADER, flush=True)
    for name in args.rows:
        figures = list(ROWS[name](bench))
        print("\n".join(map(table_line, figures)), flush=True)
        (bench.folder / f"{name}.json").write_text(json.dumps(list(map(asdict, figures))))
    if args.chart:
        script(
            "chart.py",
            args.chart,
            *(path for name in ROWS if (path := bench.folder / f"{name}.json").exists()),
        )


if __name__ == "__main__":
    main()
