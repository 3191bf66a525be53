"""Damage a cohort's files at random, in every format, and read them.

    python tests/fuzz/genotypes.py [SECONDS [SEED [FOLDER]]]

It needs plink1.9, plink2, bcftools, bgzip and tabix. Anything but markers or an `InputError` is a finding,
and its files are kept in FOLDER. After a crash or a hang, the files that caused it are in FOLDER/case.
"""

import faulthandler
import gzip
import logging
import random
import shutil
import sys
import tempfile
import time
import traceback
from contextlib import suppress
from pathlib import Path

import pysam

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

from genotype_files import FILES, convert, read_slices, small_cohort

from krux_io.errors import InputError
from krux_io.genotypes.source import GenotypeOptions
from krux_io.model import Region
from krux_io.registry import open_genotypes

INSERTS = [b"\t", b"\n", b"\r", b" ", b"#", b",", b"-1", b"1e99", b"\0", b"\xff", b"\xff\xff\xff\x7f", b"NA"]


def damaged(data, draw):
    data = bytearray(data)
    for _ in range(draw.choice([1, 1, 2, 5])):
        at = int(len(data) * draw.random() ** draw.choice([1, 4]))
        new = draw.choice([draw.choice(INSERTS), draw.randbytes(1), b""])
        data[at : at + draw.choice([0, 1, len(new), len(new), 9])] = new
    return bytes(data)


def damage(path, draw):
    """Mostly damages the text inside a compressed file, since a checksum stops any other damage early."""
    data = path.read_bytes()
    if not data.startswith(b"\x1f\x8b") or draw.random() < 0.3:
        path.write_bytes(damaged(data, draw))
        return
    with pysam.BGZFile(str(path), "wb") if data[12:14] == b"BC" else gzip.open(path, "wb") as file:
        file.write(damaged(gzip.decompress(data), draw))


def try_case(sound, case, samples, draw):
    name = draw.choice(FILES)
    is_matrix = name.endswith(".txt")
    shutil.rmtree(case, ignore_errors=True)
    case.mkdir()
    members = [*sound.glob(f"{name.split('.')[0]}.*"), *sound.glob("positions.txt" if is_matrix else name)]
    paths = sorted({shutil.copy(path, case) for path in members if path.suffix != ".log"})
    damage(Path(draw.choice([*paths, case / name])), draw)
    options = GenotypeOptions(
        field=draw.choice([None, None, None, "DS"]),
        region=draw.choice([None, Region("2", 9001, 40_000)]),
        marker_positions=case / "positions.txt" if is_matrix else None,
        by_marker=draw.random() < 0.2,
        sample_hint=samples,
    )
    (case / "request").write_text(f"{name} {options}\n")
    with suppress(InputError):
        source = open_genotypes(case / name, options)
        for markers in read_slices(source, dosages=True, probabilities=True):
            markers.variants.validate(full=True)
            assert markers.calls.shape == (len(markers.variants), len(source.sample_ids))


def main(seconds="600", seed="0", folder=None):
    folder = Path(folder or tempfile.mkdtemp())
    (sound := folder / "sound").mkdir(parents=True)
    cohort, draw = small_cohort(markers=12, samples=6), random.Random(seed)
    convert(cohort, sound, shutil.which)
    logging.disable()
    faulthandler.enable()
    findings, cases, end = set(), 0, time.monotonic() + float(seconds)
    while time.monotonic() < end:
        cases += 1
        faulthandler.dump_traceback_later(60, exit=True)
        try:
            try_case(sound, folder / "case", cohort.samples, draw)
        except Exception as error:
            if (place := str(traceback.extract_tb(error.__traceback__)[-1])) not in findings:
                findings.add(place)
                print(shutil.copytree(folder / "case", folder / f"finding-{cases}"), traceback.format_exc())
    print(f"{cases:,} cases, {len(findings)} findings in {folder}")
    return bool(findings)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
