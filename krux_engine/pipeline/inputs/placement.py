"""Check, before a scan, that the places of the markers and the traits make sense together."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from krux_engine.pipeline.inputs.dataset import Dataset
from krux_engine.pipeline.inputs.genotypes import GenotypeChunks, chromosomes_of
from krux_engine.pipeline.inputs.windows import NOWHERE, CisWindows
from krux_io.chromosomes import ChromosomeNames, chromosome_in, chromosome_key, parse_region
from krux_io.errors import InputError, notice
from krux_io.genotypes.source import Outline
from krux_io.validation import some


class UnplacedError(InputError):
    """The scan needs positions, and the traits or the markers have none."""


def check_markers(dataset: Dataset, region: str | None) -> None:
    """Refuse a region on a chromosome that the genotypes lack, and point out files that overlap."""
    if region is None and len(dataset.sources) == 1:
        return
    outlines = [source.outline() for source in dataset.sources]
    if region is not None and not any(outline.markers.any() for outline in outlines):
        chroms = [name for name in chromosomes_of(dataset.sources) if name]
        if chroms and not chromosome_in(parse_region(region).chrom, chroms):
            raise InputError(
                f"The genotypes hold no marker in {region}. Their chromosomes are {some(chroms)}."
            )
    names = [str(source.paths[0]) if source.paths else "an array" for source in dataset.sources]
    spans = sorted(
        (chrom, *span, file)
        for file, outline in enumerate(outlines)
        for chrom, span in _spans(outline).items()
    )
    for (chrom, _, last, one), (next_chrom, first, _, other) in pairwise(spans):
        if chrom == next_chrom and first <= last:
            notice(
                f"{names[min(one, other)]} and {names[max(one, other)]} overlap on chromosome {chrom}. "
                "A marker that is in both is tested twice."
            )
            return


def _spans(outline: Outline) -> dict[str, tuple[int, int]]:
    """About the first and last position on each chromosome."""
    keys = {name: chromosome_key(name) for name in set(outline.chrom)}
    spans: dict[str, tuple[int, int]] = {}
    for name, pos in zip(outline.chrom, outline.pos.tolist(), strict=True):
        if pos > 0 and (key := keys[name]) not in ("", "0"):
            first, last = spans.get(key, (pos, pos))
            spans[key] = min(first, pos), max(last, pos)
    return spans


def check_positions(scan: str, dataset: Dataset, windows: CisWindows, chunks: GenotypeChunks) -> None:
    if (windows.trait_codes < 0).all():
        raise UnplacedError(
            f"krux {scan} needs the traits' positions, and the expression has none. "
            "Give them with --trait-positions, or use krux all."
        )
    if unplaced := int((windows.trait_codes < 0).sum()):
        notice(f"{unplaced:,} of the traits have no position, so no marker is in cis of them.")
    if not len(chunks):
        return
    if (windows.keys_of(chunks.chrom, np.ones_like(chunks.pos)) == NOWHERE).all():
        _check_shared_chromosome(scan, dataset, windows)
    elif scan == "trans":
        _notice_unmatched(dataset, windows, sorted(set(chunks.chrom)))


def _notice_unmatched(dataset: Dataset, windows: CisWindows, chroms: list[str]) -> None:
    """A chromosome under two names would pass its cis pairs off as trans."""
    keys = windows.keys_of(chroms, np.ones(len(chroms), np.int64))
    if not (strays := [name or "none" for name, key in zip(chroms, keys, strict=True) if key == NOWHERE]):
        return
    found = f"No trait lies on the genotypes' chromosomes {some(strays)}, so they are all in trans."
    known = ChromosomeNames(chroms)
    alone = {name for name in set(dataset.expression.chrom or ()) - {""} if not known.meaning(name)}
    if alone:
        found += f" If they are the traits' {some(sorted(alone))}, name them alike."
    notice(found)


def _check_shared_chromosome(scan: str, dataset: Dataset, windows: CisWindows) -> None:
    chroms = [name for name in chromosomes_of(dataset.sources) if chromosome_key(name) not in ("", "0")]
    if not chroms:
        raise UnplacedError(
            f"krux {scan} needs the markers' positions, and the genotypes have none. "
            "Give them with --marker-positions, or use krux all."
        )
    if (windows.keys_of(chroms, np.ones(len(chroms), np.int64)) != NOWHERE).any():
        return
    trait_chroms = sorted(set(dataset.expression.chrom or ()) - {""})
    found = f"The genotypes ({some(chroms)}) and the traits ({some(trait_chroms)}) share no chromosome"
    # One chromosome's markers against another's traits is a fair trans scan, if the names are of one kind.
    if scan != "trans" or not all(any(map(_is_plain, names)) for names in (chroms, trait_chroms)):
        raise InputError(f"{found}. Check that both name their chromosomes alike.")
    notice(f"{found}, so every pair is in trans.")


def _is_plain(chrom: str) -> bool:
    return chromosome_key(chrom).isdigit() or chromosome_key(chrom) in ("X", "Y", "MT")
