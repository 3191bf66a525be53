"""Genes with one or two causal variants in linkage, and how often each tool reports a second signal."""

import shutil
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pysam
from scipy import stats
from validation.calibration import studies
from validation.calibration.measures import seeded

from krux_engine import scan_egenes

SAMPLES, PERMUTATIONS = 358, 1000

# In standard deviations of the noise, for one of the dosage.
_FIRST, _SECOND = 0.6, 0.32


def study(haplotypes, shape, genes, has_second):
    """Each gene has a window of its own, with two common markers whose r² is between 0.35 and 0.45."""
    rng, windows, effects = seeded("signals", shape), [], []
    while len(windows) < genes:
        people = studies.cohort(rng, haplotypes, "none", SAMPLES, 1)
        dosages = stats.zscore(people.calls[people.calls.std(axis=1) > 0.5], axis=1)
        pairs = np.argwhere(np.abs(np.square(dosages @ dosages.T / SAMPLES) - 0.4) < 0.05)
        if len(pairs):
            first, second = dosages[rng.choice(pairs)]
            windows.append(people.calls)
            effects.append(_FIRST * first + has_second * _SECOND * np.sign(first @ second) * second)
    people = replace(people, calls=np.vstack(windows), true_calls=np.vstack(windows))
    return people, studies.traits(rng, people, shape, np.array(effects))


def found_by_krux(simulated, adjust):
    people, values = simulated
    options = {"window": studies.WINDOW_MARKERS, "permutations": PERMUTATIONS, "conditional": True}
    result = scan_egenes(people.genotypes(), people.expression(values), adjust=adjust, **options)
    return result.info()["egenes"]["with_several_signals"] / len(values)


def found_by_qtltools(simulated):
    """With `--normal`, at the same gene-level p-value of 0.05 for a further signal. NaN without QTLtools."""
    if not shutil.which("QTLtools"):
        return np.nan
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        vcf, bed = _write(*simulated, folder)

        def run(*options):
            command = ["QTLtools", "cis", "--vcf", vcf, "--bed", bed, "--window", studies.WINDOW_MARKERS]
            command += ["--normal", "--out", folder / "out.txt", *options]
            subprocess.run(list(map(str, command)), check=True, capture_output=True)
            return [line.split() for line in (folder / "out.txt").read_text().splitlines()]

        # Columns 14 and 15 shape the Beta null. After --mapping, column 12 is a signal's rank.
        shapes = {row[0]: row[13:15] for row in run("--permute", PERMUTATIONS)}
        lines = (f"{gene} {stats.beta.ppf(0.05, *map(float, pair))}\n" for gene, pair in shapes.items())
        (folder / "thresholds.txt").write_text("".join(lines))
        several = {row[0] for row in run("--mapping", folder / "thresholds.txt") if row[11] == "1"}
    return len(several) / len(simulated[1])


def _write(people, values, folder):
    traits, samples = people.expression(values), "\t".join(people.samples)
    with open(folder / "g.vcf", "w") as file:
        print("##fileformat=VCFv4.2\n##contig=<ID=1>", file=file)
        print('##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">', file=file)
        print("#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", samples, sep="\t", file=file)
        for pos, calls in zip(people.positions, people.calls, strict=True):
            texts = np.array(["0/0", "0/1", "1/1"])[calls]
            print(1, pos, f"m{pos}", "A", "C", ".", ".", ".", "GT", *texts, sep="\t", file=file)
    with open(folder / "e.bed", "w") as file:
        print("#chr\tstart\tend\tid\tgid\tstrand", samples, sep="\t", file=file)
        for name, end, row in zip(traits.trait_ids, traits.end, values, strict=True):
            print(1, end - 1, end, name, name, "+", *row, sep="\t", file=file)
    return [pysam.tabix_index(str(folder / name), preset=name[2:]) for name in ("g.vcf", "e.bed")]
