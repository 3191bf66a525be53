"""Measure the rates behind the biobank estimate of docs/reference/performance.md. Run it with python."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

SAMPLES, TRAITS, MARKERS, PASSES = 50_000, (2, 384), (1_000, 4_000), 4
KRUX = Path(sys.executable).with_name("krux")


def cost(*arguments):
    """The CPU seconds and the peak bytes of one command."""
    process = subprocess.Popen([KRUX, *map(str, arguments)], stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024


def scans(folder, traits):
    """The seconds before the first marker, the seconds for each marker, and the peak bytes."""
    sizes = ["--samples", SAMPLES, "--markers", MARKERS[1], "--traits", traits, "--no-linkage"]
    cost("simulate", "--out", folder, *sizes, "--expression-formats", "hdf5", "--force")
    inputs = ["--genotypes", folder / "cohort.bed", "--expression", folder / "expression.h5"]
    inputs += ["--covariates", folder / "covariates.tsv", "--out", folder / "r.h5", "--force"]
    (few, _), (many, peak) = (cost("all", *inputs, "--threads", 1, "--marker-count", n) for n in MARKERS)
    each = (many - few) / (MARKERS[1] - MARKERS[0])
    print(f"{traits} traits: {few:.2f} s and {many:.2f} s of CPU, {peak / 1e6:,.0f} MB")
    return few - each * MARKERS[0], each, peak


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        small, large = (scans(Path(name), traits) for traits in TRAITS)
    start, marker, memory = ((b - a) / (TRAITS[1] - TRAITS[0]) for a, b in zip(small, large, strict=True))
    print(f"a test in one pass    {marker / PASSES * 1e9:,.0f} ns")
    print(f"a marker besides      {(small[1] - marker * TRAITS[0]) * 1e6:,.0f} µs")
    print(f"start, for a trait    {start * 1e3:,.1f} ms")
    print(f"memory, for a value   {memory / SAMPLES:,.0f} bytes")
    print(f"memory besides        {(small[2] - memory * TRAITS[0]) / 1e6:,.0f} MB")
