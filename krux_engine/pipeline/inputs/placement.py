"""Check, before a scan, that the places of the markers and the traits make sense together."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from krux_engine.pipeline.inputs.dataset import Dataset
from krux_engine.pipeline.inputs.genotypes import GenotypeChunks, chromosomes_of
from krux_engine.pipeline.inputs.windows import NOWHERE, CisWindows
from krux_io.chromosomes import chromosome_in, chromosome_key, parse_region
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
    for (name, spans), (other_name, others) in combinations(
        zip(names, map(_spans, outlines), strict=True), 2
    ):
        for chrom in sorted(spans.keys() & others.keys()):
            if spans[chrom][0] <= others[chrom][1] and others[chrom][0] <= spans[chrom][1]:
                notice(
                    f"{name} and {other_name} overlap on chromosome {chrom}. "
                    "A marker that is in both is tested twice."
                )
                return


def _spans(outline: Outline) -> dict[str, tuple[int, int]]:
    """About the first and last position on each chromosome."""
    chroms, placed = np.array(outline.chrom), outline.pos > 0
    positions = {chromosome_key(name): outline.pos[placed & (chroms == name)] for name in set(chroms[placed])}
    return {key: (int(pos.min()), int(pos.max())) for key, pos in positions.items() if key not in ("", "0")}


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
    alone = {name for name in set(dataset.expression.chrom or ()) - {""} if not chromosome_in(name, chroms)}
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
