"""Load the small study with some of its files replaced."""

import numpy as np
import small_study as small

from krux_engine.pipeline.inputs.dataset import load_dataset
from krux_engine.pipeline.options import scan_options
from krux_io.traits.positions import TraitPositions

IDS = [trait[3] for trait in small.TRAITS]
PLACES = [trait[:3] for trait in small.TRAITS]
ORDER = np.argsort(small.SAMPLES)


def save(folder, **files):
    files = {"genotypes": small.vcf(), "expression": small.bed()} | files
    return {option: small.saved(folder / option, content) for option, content in files.items()}


def load(folder, options=None, **files):
    paths = save(folder, **files) | (options or {})
    return load_dataset(paths.pop("genotypes"), paths.pop("expression"), scan_options("all", paths))


def with_positions(expression, path):
    return TraitPositions.read(path, expression).apply(expression)


def places_of(traits):
    return list(zip(traits.chrom, traits.start.tolist(), traits.end.tolist(), strict=True))


def assert_clean(study, ids=IDS, values=small.VALUES):
    assert (study.sample_ids, study.expression.trait_ids) == (sorted(small.SAMPLES), ids)
    np.testing.assert_array_equal(study.expression.values, values[:, ORDER])
    return study.expression
