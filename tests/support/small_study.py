"""A tiny study as rows of cells, which tests of input handling change and save in their own ways."""

import numpy as np
from table_forms import text

SAMPLES = ["007", "1e3", "NA", "Zoë", "GTEX-1117F", "b", *(f"s{at}" for at in range(10))]
TRAITS = [
    ("chr1", 999, 1000, "ENSG01.4"),
    ("chr1", 99_999, 100_000, "ENSG02.1"),
    ("chrX", 499, 500, "ENSG03.9"),
]
MARKERS = [("1", 900), ("1", 1100), ("1", 1100), ("1", 100_050), ("X", 450), ("X", 9000)]

_random = np.random.default_rng(7)
VALUES = _random.normal(size=(len(TRAITS), len(SAMPLES))).round(4)
CALLS = np.array([_random.permutation(np.arange(len(SAMPLES)) % 3) for _ in MARKERS])
AGES = _random.uniform(20, 70, len(SAMPLES)).round(1)
SEXES = _random.permutation(["female", "male"] * (len(SAMPLES) // 2)).tolist()


def turned(rows):
    return [list(column) for column in zip(*rows, strict=True)]


def bed(samples=SAMPLES, traits=TRAITS, values=VALUES):
    return [
        ["#chr", "start", "end", "id", *samples],
        *([*t, *v] for t, v in zip(traits, values.tolist(), strict=True)),
    ]


def matrix(samples=SAMPLES):
    return [row[3:] for row in bed(samples)]


def locations():
    return [
        ["geneid", "chr", "left", "right"],
        *([name, chrom, start + 1, end] for chrom, start, end, name in TRAITS),
    ]


def covariates(samples=SAMPLES):
    return [["id", *samples], ["age", *AGES.tolist()], ["sex", *SEXES]]


def genotype_matrix(samples=SAMPLES):
    return [["id", *samples], *([f"rs{at}", *calls] for at, calls in enumerate(CALLS.tolist()))]


def vcf(samples=SAMPLES, markers=MARKERS, rows=None):
    header = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *samples]
    records = [
        [
            *markers[at],
            f"rs{at}",
            "A",
            "G",
            ".",
            ".",
            ".",
            "GT",
            *(["0/0", "0/1", "1/1"][call] for call in CALLS[at]),
        ]
        for at in rows or range(len(markers))
    ]
    return [
        ["##fileformat=VCFv4.2"],
        ['##FORMAT=<ID=GT,Number=1,Type=String,Description="Call">'],
        header,
        *records,
    ]


def saved(path, content):
    """Write rows, text or bytes, and return the path."""
    content = text(content) if isinstance(content, list) else content
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
