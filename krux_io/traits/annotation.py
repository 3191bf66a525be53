"""Find traits in a GTF or GFF3, by the rules in docs/reference/annotation.md."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from krux_io.errors import notice
from krux_io.tables import Table
from krux_io.traits.attributes import first_value, spellings
from krux_io.traits.gene_models import NAME_KEYS, GeneModels
from krux_io.traits.ids import find_traits
from krux_io.traits.intervals import Place
from krux_io.traits.loci import Feature, gene_loci
from krux_io.validation import some

_TYPE_KEYS = ("gene_type", "gene_biotype")
# GENCODE's copy of a gene on Y shares its other names with the one on X.
_COPY_ON_Y = re.compile(r"_PAR_Y$|^ENS[GT]R[0-9]")
# How UCSC and Ensembl name another version of a stretch of a chromosome.
_ALTERNATE = re.compile(r".*_(alt|fix|hap[0-9]+|PATCH)|(CHR_)?HSCHR.*")

_Named = tuple[str, Feature]


def read_annotation(table: Table, traits: Sequence[str]) -> tuple[list[str], list[Place]]:
    """Each trait that the file has, once for each of its places. If it has none, its own IDs."""
    models = GeneModels(table)
    found: dict[str, list[Feature]] = {}
    for named in _genes_by_id, _transcripts_by_id, _genes_by_name:
        if wanted := [trait for trait in traits if trait not in found]:
            found |= _matches(wanted, list(named(models)))
    if not found:
        others = dict(_genes_by_id(models)) or dict(_transcripts_by_id(models))
        return list(others), [each.place for each in others.values()]
    found = _on_primary_assembly(found, models, table.path)
    placed = [(trait, _labelled(each, models)) for trait, copies in found.items() for each in copies]
    return [trait for trait, _ in placed], [place for _, place in placed]


def _matches(traits: list[str], named: list[_Named]) -> dict[str, list[Feature]]:
    found = zip(traits, find_traits(traits, [name for name, _ in named]), strict=True)
    return {trait: [named[row][1] for row in rows] for trait, rows in found if rows}


def _by_id(ids: Sequence[str], feature: Feature) -> Iterator[_Named]:
    for name in ids[:1] if ids[0].endswith("_PAR_Y") else dict.fromkeys(ids):
        if name.startswith(("gene:", "transcript:")):
            yield name.partition(":")[2], feature
        if name:
            yield name, feature


def _genes_by_id(models: GeneModels) -> Iterator[_Named]:
    for gene in models.genes:
        yield from _by_id(gene.ids, gene)
    for name, gene in _spanned_genes((each.gene_id, each) for each in models.without_gene_rows()):
        yield from _by_id([name], gene)


def _transcripts_by_id(models: GeneModels) -> Iterator[_Named]:
    for transcript in models.transcripts:
        yield from _by_id(transcript.ids, transcript)


def _genes_by_name(models: GeneModels) -> Iterator[_Named]:
    genes = (gene for gene in models.genes if not _COPY_ON_Y.search(gene.ids[0]))
    named = [(name, gene) for gene in genes for name in set(spellings(gene.attributes, *NAME_KEYS, "Name"))]
    yield from named
    with_rows = {name for name, _ in named}
    yield from _spanned_genes(
        (name, each)
        for each in models.without_gene_rows()
        for name in set(spellings(each.attributes, *NAME_KEYS))
        if not _COPY_ON_Y.search(each.gene_id) and (each.gene_id or name not in with_rows)
    )


def _spanned_genes(transcripts: Iterable[_Named]) -> Iterator[_Named]:
    """The genes that have no row, from their transcripts."""
    by_gene: dict[str, list[Feature]] = {}
    for name, transcript in transcripts:
        if name:
            by_gene.setdefault(name, []).append(transcript)
    for name, members in by_gene.items():
        # An assembler may put novel transcripts, or those of two known genes, under one ID.
        labelled = {first_value(each.attributes, *NAME_KEYS): each.attributes for each in members}
        labelled = {symbol: attributes for symbol, attributes in labelled.items() if symbol} or labelled
        attributes = next(iter(labelled.values())) if len(labelled) == 1 else ""
        yield from ((name, Feature([name], locus.place, attributes)) for locus in gene_loci(members))


def _on_primary_assembly(
    found: dict[str, list[Feature]], models: GeneModels, path: Path
) -> dict[str, list[Feature]]:
    """Without the copies on alternate haplotypes and patches, for the traits that have another."""
    chroms = {each.place.chrom for copies in found.values() for each in copies}
    alternates = set(filter(_ALTERNATE.fullmatch, chroms)) | models.scaffolds
    narrowed = {
        trait: primary
        for trait, copies in found.items()
        if 0 < len(primary := [each for each in copies if each.place.chrom not in alternates]) < len(copies)
    }
    if narrowed:
        notice(f"{path}: ignored the copies of {some(list(narrowed))} on alternate haplotypes or patches.")
    return found | narrowed


def _labelled(feature: Feature, models: GeneModels) -> Place:
    """Its place, with the name and type of its gene."""
    gene = feature if feature.is_gene_row else models.gene_of(feature)
    attributes = (gene or feature).attributes
    name = first_value(attributes, *NAME_KEYS, *(["Name"] if gene else []))
    kind = first_value(attributes, *_TYPE_KEYS, *(["biotype"] if gene else []))
    return feature.place._replace(gene_name=name, gene_type=kind)
