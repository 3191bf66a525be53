"""Check a result against brute force. Usage: verify.py R.h5 PLINK_PREFIX EXPRESSION.h5 [COVARIATES]

The inputs are read with other libraries. For some markers with hits and some at random, the kept pairs of
some traits must be exactly those that brute force keeps, with the same statistics.
"""

import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from bed_reader import open_bed

from krux_engine import Result

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from brute_force import adjusted_matrix, kruskal_matrix

path, prefix, expression, *covariates = sys.argv[1:]
result, rng = Result(path), np.random.default_rng(0)
info, samples = result.info(), result.samples
bed = open_bed(f"{prefix}.bed")
kept = next(result.batches(["variant_id", "phenotype_id"])).to_pandas().sample(12, random_state=0)
marker_ids = pd.Index(bed.sid)
markers = np.union1d(marker_ids.get_indexer(kept.variant_id), rng.integers(len(marker_ids), size=12))
calls = bed.read(np.s_[pd.Index(bed.iid).get_indexer(samples), markers], dtype="int8").T

with h5py.File(expression) as file:
    trait_ids = pd.Index(file["trait_ids"].asstr()[:])
    some = rng.integers(len(trait_ids), size=(30_000 if covariates else 300_000) // len(samples))
    traits = np.union1d(trait_ids.get_indexer(kept.phenotype_id), some)
    values = file["expression"][traits][:, pd.Index(file["sample_ids"].asstr()[:]).get_indexer(samples)]
    tested = np.ones((len(traits), len(markers)), bool)
    if info["scan"] == "cis":
        reach, pos = info["parameters"]["window"], bed.bp_position[markers]
        tested = file["chrom"].asstr()[traits][:, None] == bed.chromosome[markers]
        tested &= (pos > file["start"][traits][:, None] - reach) & (
            pos <= file["end"][traits][:, None] + reach
        )
if covariates:
    table = pd.read_csv(covariates[0], sep=r"\s+", index_col=0, dtype=str)
    table = (table if samples[0] in table.index else table.T).loc[samples]
    numbers = table.apply(pd.to_numeric, errors="coerce").dropna(axis=1)
    design = pd.get_dummies(table.drop(columns=numbers.columns).join(numbers), drop_first=True)
    statistic, _, p = adjusted_matrix(values, calls, design.to_numpy(float).T)
else:
    statistic, _, p = kruskal_matrix(values, calls)
expected = {
    (trait_ids[traits[t]], marker_ids[markers[m]]): statistic[t, m]
    for t, m in np.argwhere(tested & (p <= info["parameters"]["p_threshold"]))
}
found = {}
for batch in result.batches(["phenotype_id", "variant_id", "statistic"]):
    rows = batch.to_pandas()
    rows = rows[rows.variant_id.isin(marker_ids[markers]) & rows.phenotype_id.isin(trait_ids[traits])]
    found |= {(trait, marker): value for trait, marker, value in rows.itertuples(index=False)}
assert found.keys() == expected.keys() and len(found) >= len(kept), found.keys() ^ expected.keys()
assert all(np.isclose(found[pair], expected[pair], rtol=1e-9, atol=1e-9) for pair in found)
