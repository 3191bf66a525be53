"""Hold `pval_beta` against a million direct permutations, in real windows.

    python tests/validation/tail_accuracy.py FOLDER

FOLDER has the GEUVADIS chromosome 22 genotypes as `plink.bed`, `.bim` and `.fam`. It takes a few minutes.
"""

import sys
from pathlib import Path

import numpy as np
from bed_reader import open_bed

from krux_engine.kernel import choose_kernel, make_kernel
from krux_engine.stats.adjustment.residuals import adjust
from krux_engine.stats.significance.null_curves import fit_curves
from krux_engine.stats.significance.permutations import PermutationScheme
from krux_io import MarkerSlice

BOUNDS = {1e-3: (0.8, 1.25), 1e-4: (0.5, 2)}
FITTED_ROUNDS = 10_000


def ratios(calls, windows, direct_rounds, levels, fits=1):
    """For each level, fits × windows of `pval_beta` over the truth. The two share no permutation."""
    samples = calls.shape[1]
    kernel = make_kernel(adjust(np.arange(samples, dtype=float)[None]), choose_kernel())
    markers, windows = MarkerSlice(None, calls.astype(np.int16)), np.c_[np.zeros(len(windows), int), windows]

    def null(rounds, seed):
        firsts = range(0, rounds, FITTED_ROUNDS)
        parts = [
            kernel.best(markers, windows, PermutationScheme(samples, at + FITTED_ROUNDS, seed).rounds(at))
            for at in firsts
        ]
        return np.sort(np.hstack(parts), axis=1)

    truth, curves = (
        null(direct_rounds, seed=0),
        [fit_curves(null(FITTED_ROUNDS, 1 + fit)) for fit in range(fits)],
    )
    failed = np.full(len(windows), np.nan)
    return {
        level: np.array([each.pvalues(truth[:, -round(level * direct_rounds)], failed) for each in curves])
        / level
        for level in levels
    }


def main(folder):
    with open_bed(Path(folder) / "plink.bed") as bed:
        calls, pos = np.ascontiguousarray(bed.read(dtype="int8").T), bed.bp_position
    centres = np.arange(20, 40) * 1e6
    windows = np.searchsorted(pos, np.c_[centres - 1e6, centres + 1e6])
    print(f"{len(windows)} windows of {np.diff(windows).min():,} to {np.diff(windows).max():,} markers")
    holds = True
    for level, ratio in ratios(calls, windows, 1_000_000, BOUNDS, fits=5).items():
        medians, (low, high) = np.median(ratio, axis=1), BOUNDS[level]
        print(f"p = {level:g}: median ratio for each seed {medians.round(2).tolist()}", end="; ")
        print("90% of all within {:.2f} to {:.2f}".format(*np.percentile(ratio, [5, 95])))
        holds &= bool(((low <= medians) & (medians <= high)).all())
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
