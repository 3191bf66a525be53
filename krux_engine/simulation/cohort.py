"""Simulate a cohort and write its files."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path

from krux_engine.keywords import keywords
from krux_engine.simulation.design import Design
from krux_engine.simulation.eqtls import Anchors, place_traits, plant_effects, truth_rows
from krux_engine.simulation.expression import draw_covariates, expression_blocks
from krux_engine.simulation.markers import Genotyping, true_markers
from krux_io.errors import InputError, notice
from krux_io.model import MarkerSlice, PathLike
from krux_io.output import staged_folder
from krux_io.writers.expression import bed_writer, hdf5_writer
from krux_io.writers.plink import plink_writer
from krux_io.writers.vcf import vcf_writer

_GENOTYPE_FILES = {
    "plink": ["cohort.bed", "cohort.bim", "cohort.fam"],
    "vcf": ["cohort.vcf.gz", "cohort.vcf.gz.tbi"],
}
_EXPRESSION_FILES = {"bed": ["expression.bed.gz", "expression.bed.gz.tbi"], "hdf5": ["expression.h5"]}
_FILES = {**_GENOTYPE_FILES, **_EXPRESSION_FILES, "covariates": ["covariates.tsv"], "truth": ["truth.tsv"]}


@keywords()
def simulate(
    out: PathLike,
    *,
    samples: int = 200,
    markers: int = 10_000,
    traits: int = 200,
    chromosomes: int = 3,
    chromosome_length: int | None = None,
    linkage: bool = True,
    maf: float = 0.05,
    missing_calls: float = 0.0,
    uncertainty: float = 0.0,
    missing_expression: float = 0.0,
    zeros: float | None = None,
    covariates: int = 3,
    cis_share: float = 0.3,
    trans_share: float = 0.05,
    effect_size: float = 0.25,
    genotype_formats: str | Sequence[str] = "plink",
    expression_formats: str | Sequence[str] = "bed",
    seed: int = 1,
    force: bool = False,
) -> dict[str, Path]:
    """Write a seeded cohort with planted eQTLs into the folder `out`.

    Args:
        chromosome_length: In bases. By default 20,000 a marker, up to 130 million.
        linkage: False makes the markers independent.
        maf: The lowest minor allele frequency, in the population from which the samples are drawn.
        missing_calls, missing_expression: The fraction of values that is missing, at random.
        uncertainty: The standard deviation of the noise through which allele counts are seen. Above 0, calls
            are the most probable genotypes, and a VCF holds GT:DS:GP.
        zeros: Makes expression counts, with this fraction of each trait at 0.
        covariates: How many. The first is a text category.
        cis_share, trans_share: The fraction of traits with a planted effect of that kind.
        effect_size: The fraction of a trait's variance, covariates aside, that its effect explains.
        genotype_formats: `plink`, `vcf` or both.
        expression_formats: `bed`, `hdf5` or both.
        force: Replace files that exist.

    Returns:
        The path of each format written, of `covariates` if there are any, and of `truth`.
    """
    given = locals()
    design = Design(**{each.name: given[each.name] for each in fields(Design)})
    outputs = _chosen("--genotype-formats", genotype_formats, list(_GENOTYPE_FILES))
    outputs += _chosen("--expression-formats", expression_formats, list(_EXPRESSION_FILES))
    outputs += ["covariates", "truth"] if covariates else ["truth"]
    return _write_cohort(design, Path(out), outputs, force)


def _chosen(option: str, formats: str | Sequence[str], known: list[str]) -> list[str]:
    asked = [formats] if isinstance(formats, str) else list(formats)
    if not asked or not set(asked) <= set(known):
        raise InputError(f"{option} is {formats!r}. Give {', '.join(known)} or both.")
    return [name for name in known if name in asked]


def _write_cohort(design: Design, folder: Path, outputs: list[str], force: bool) -> dict[str, Path]:
    names = [name for output in outputs for name in _FILES[output]]
    with staged_folder(folder, names, force=force, least_bytes=_least_bytes(design, outputs)) as private:
        paths = {output: private / _FILES[output][0] for output in outputs}
        _write_traits(design, _write_genotypes(design, paths), paths)
    others = [
        files[0] for key, files in _FILES.items() if key not in outputs and (folder / files[0]).exists()
    ]
    if others:
        notice(f"{folder} also holds {', '.join(others)} from before, which may be of another cohort.")
    return {output: folder / path.name for output, path in paths.items()}


def _least_bytes(design: Design, outputs: list[str]) -> int:
    """The size of the files that are not compressed."""
    sizes = {"plink": design.markers * -(-design.samples // 4), "hdf5": design.traits * design.samples * 8}
    return sum(sizes.get(output, 0) for output in outputs)


def _write_genotypes(design: Design, paths: dict[str, Path]) -> MarkerSlice:
    """Write every marker, and return the true genotypes of the few that the traits need."""
    anchors, genotyping = Anchors(design), Genotyping(design)
    with ExitStack() as stack:
        writers = []
        if "plink" in paths:
            writers.append(stack.enter_context(plink_writer(paths["plink"], design.sample_ids)))
        if "vcf" in paths:
            lengths = dict.fromkeys(design.markers_by_chromosome, design.length)
            vcf = vcf_writer(paths["vcf"], design.sample_ids, lengths, probabilities=design.uncertainty > 0)
            writers.append(stack.enter_context(vcf))
        for truth in true_markers(design):
            anchors.collect(truth)
            reported = genotyping.report(truth)
            for write in writers:
                write(reported)
    return anchors.markers()


def _write_traits(design: Design, anchors: MarkerSlice, paths: dict[str, Path]) -> None:
    traits, anchors = place_traits(design, anchors)
    effects, covariates = plant_effects(design, anchors), draw_covariates(design)
    with ExitStack() as stack:
        writers = []
        if "bed" in paths:
            writers.append(stack.enter_context(bed_writer(paths["bed"], design.sample_ids)))
        if "hdf5" in paths:
            writers.append(stack.enter_context(hdf5_writer(paths["hdf5"], design.sample_ids, design.traits)))
        for block in expression_blocks(design, traits, anchors, effects, covariates):
            for write in writers:
                write(block)
    if "covariates" in paths:
        _write_table(paths["covariates"], covariates.rows)
    _write_table(paths["truth"], truth_rows(traits, anchors, effects))


def _write_table(path: Path, rows: list[list[object]]) -> None:
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
