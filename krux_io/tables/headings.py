"""What a column's heading says of its role."""

from __future__ import annotations

import re

_FEATURE = (
    "(gene|transcript|tx|isoform|exon|intron|junction|event|probe|probeset|ilmn|cpg|peak|protein|metabolite"
    "|feature|target|tracking|ensembl(gene|transcript))"
)
_OF = "(gene|phenotype|feature|probe|peak|cpg|snp|marker|variant)"
_BUILD = r"(hg\d+|grch\d+|b3[678]|mm\d+)"
_CHROM = "(chr|chrom|chrm|chromosome|seqnames?|seqid|contig|scaffold)(scaffold)?(name|id|number|snp)?"
_POS = "((physical|map)?(pos|position)|bp|basepair(location|position)?|mapinfo|coordinate)(bp|snp)?"
_START, _END = "(start|begin)(position|pos|bp)?", "(end|stop)(position|pos|bp)?"
_DONOR = "(donor|genotype|participant|individual|subject|patient)(id|name)?s?"

# The spellings of each role, in small letters without punctuation. Where a table has several, the first wins.
_HEADINGS = {
    "trait": [
        "(phenotype|trait|moleculartrait|olink)id|pid",
        f"{_FEATURE}(stable)?id(version)?|ensemblid|ids?|idref",
        f"{_FEATURE}s?|(phenotype|trait)s?|(phenotype|trait|probe|feature)?names?|(tx|transcript)name|mz",
    ],
    "marker": ["(snp|refsnp|marker|variant|var|rs|probe|probeset)(id|name)?s?", "ids?|names?|locus"],
    "covariate": ["(covariate|variable|factor)(id|name)?s?", "ids?|names?"],
    "sample": ["iid", "sample(id|name)?s?", _DONOR, "ids?|names?"],
    "donor": [f"{_DONOR}|iid"],
    "chrom": [f"(gene)?{_CHROM}", f"({_OF}|tx|transcript)?{_CHROM}{_BUILD}?"],
    "start": [f"(chrom)?{_START}", f"{_OF}{_START}", f"(tx|transcript){_START}", "(gene)?left"],
    "end": [f"(chrom)?{_END}", f"{_OF}{_END}", f"(tx|transcript){_END}", "(gene)?right"],
    "pos": [f"{_OF}?{_POS}", f"{_OF}?(tss|transcriptionstartsite)(tss|pos|position)?", f"{_POS}{_BUILD}"],
    "strand": [f"{_OF}?(strand|strd)"],
    "group": ["gid|group(id)?|cluster(id)?"],
    "gene_name": ["(external)?genename", "(gene|hgnc|mgi)?symbol", "assay"],
    "gene_type": ["gene(bio)?type|biotype"],
    "value": [
        "npx",
        "values?|expression|abundance|intensity|level|concentration|quantifiedvalue|tpm|fpkm|rpkm|cpm",
        "counts?",
    ],
    "effect_allele": ["counted(allele)?|effectallele"],
    "other_allele": ["otherallele|noneffectallele", "alt"],
    # The rest are never read. They are known so that they aren't taken for something else.
    "map": [
        "(pos|position)?(cm|centimorgans?|morgans?|kb|mb|mbp)(pos|position)?|genetic(pos|position|distance)"
    ],
    "allele": ["(ref|alt|major|minor)(allele)?|a[012]|allele[012ab]?s?"],
    "note": [
        "desc(ription)?|annotation|comments?|notes?|(gene)?length|width|score|(gene)?gc(content|percent)|maf"
    ],
}
_PATTERNS = {role: list(map(re.compile, spellings)) for role, spellings in _HEADINGS.items()}
_ANY = re.compile("|".join(spelling for spellings in _HEADINGS.values() for spelling in spellings))
_NUMBERED, _PUNCTUATION = re.compile("[0-9]{3}"), re.compile(r"^X\.|[\W_]")


def plain(heading: str) -> str:
    """In small letters, without punctuation or the X that R puts before it.

    >>> plain("#Chr"), plain("X.chr"), plain("Gene start (bp)")
    ('chr', 'chr', 'genestartbp')
    """
    return _PUNCTUATION.sub("", heading).lower()


def roles_of(heading: str) -> dict[str, int]:
    """The roles that a heading may mean, each with a rank that is lower for a surer spelling."""
    # A table may have a million markers at its head, and nearly all are told by their numbers at once.
    if _NUMBERED.search(heading) or not _ANY.fullmatch(key := plain(heading)):
        return {}
    ranks = {
        role: [rank for rank, pattern in enumerate(patterns) if pattern.fullmatch(key)]
        for role, patterns in _PATTERNS.items()
    }
    return {role: found[0] for role, found in ranks.items() if found}


def heads_ids(heading: str) -> bool:
    """Whether a heading is that of IDs of any kind."""
    is_known = not roles_of(heading).keys().isdisjoint(("trait", "marker", "covariate", "sample"))
    return is_known or re.search(r"(?i:[ _.]id)$|[a-z](ID|Id)$", heading) is not None


def heads_row_names(heading: str) -> bool:
    """Whether a heading is what R and pandas give to row names."""
    return heading in ("", "X", "V1", "Row.names", "rn", "Unnamed: 0", "...1")


def may_name_a_sample(heading: str) -> bool:
    """False for a known heading, unless it is as short as the A1 and CM that samples are called too."""
    return bool(heading) and (not roles_of(heading) or (len(plain(heading)) < 3 and not heads_ids(heading)))


def are_alike(name: str, other: str) -> bool:
    """Whether two column names differ only in their numbers, as those of two samples often do."""
    return bool(name) and re.sub("[0-9]+", "0", name) == re.sub("[0-9]+", "0", other)
