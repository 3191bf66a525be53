"""Write small genotype files, convert them with the real tools, and read sources back whole."""

import csv
import gzip
import subprocess
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from krux_io.genotypes.slices import join_slices
from krux_io.genotypes.source import GenotypeOptions, ReadRequest
from krux_io.registry import open_genotypes

DECLARATIONS = "".join(
    f'##FORMAT=<ID={key},Number={number},Type={kind},Description="{key}">\n'
    for key, number, kind in [
        ("GT", 1, "String"),
        ("DP", 1, "Integer"),
        ("GQ", 1, "Integer"),
        ("CN", 1, "Float"),
        ("DS", "A", "Float"),
        ("GP", "G", "Float"),
        ("GL", "G", "Float"),
        ("PL", "G", "Integer"),
    ]
)


def vcf_header(samples, *, contigs=("1", "2"), version="4.2", declared=True, info=()):
    meta = "".join(f"##contig=<ID={name}>\n" for name in contigs) + DECLARATIONS if declared else ""
    meta += "".join(
        f'##INFO=<ID={key},Number={n},Type={kind},Description="{key}">\n' for key, n, kind in info
    )
    columns = "\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *samples])
    return f"##fileformat=VCFv{version}\n{meta}{columns}\n"


def vcf_record(cells, *, chrom="1", pos=100, id=".", ref="A", alt="C", filter=".", info=".", format="GT"):
    cells = cells.split() if isinstance(cells, str) else cells
    return "\t".join([chrom, str(pos), id, ref, alt, ".", filter, info, format, *cells]) + "\n"


def write_vcf(folder, *records, **header):
    """A VCF whose samples are s0, s1 and so on, as many as the first record has."""
    path = folder / "small.vcf"
    samples = [f"s{index}" for index in range(records[0].count("\t") - 8)]
    path.write_text(vcf_header(samples, **header) + "".join(records))
    return path


def run(folder, *command):
    subprocess.run(list(map(str, command)), cwd=folder, check=True, capture_output=True)


def plink(tool, program, folder, arguments):
    run(folder, tool(program), "--threads", 1, "--memory", 640, *arguments.split())


def read_slices(source, *, samples=None, slice_size=1000, cuts=None, **request):
    samples = np.arange(len(source.sample_ids)) if samples is None else np.asarray(samples)
    offsets = source.outline().offsets
    cuts = offsets[[0, -1]] if cuts is None else cuts
    request = ReadRequest(samples, slice_size, **request)
    return [part for span in pairwise(cuts) for part in source.read(*span, request)]


def read_whole(source, **request):
    return join_slices(read_slices(source, **request))


def read_file(path, field=None, **request):
    return read_whole(open_genotypes(path, GenotypeOptions(field=field)), **request)


def names_of(markers):
    """Each call as the name of its group, with "." for missing."""
    tables = [(names or "0/0,0/1,1/1").split(",") for names in markers.group_names or [""] * len(markers)]
    rows = zip(tables, markers.calls, strict=True)
    return [[names[code] if code >= 0 else "." for code in calls] for names, calls in rows]


@dataclass(frozen=True)
class Cohort:
    calls: np.ndarray
    samples: list
    ids: list
    chrom: list
    pos: list


def small_cohort(markers=120, samples=30):
    """REF is A and ALT is C. Frequencies lie on both sides of a half, so PLINK 1.9 swaps some alleles."""
    random = np.random.default_rng(11)
    calls = random.binomial(2, random.uniform(0.2, 0.8, (markers, 1)), (markers, samples))
    calls[random.random(calls.shape) < 0.04] = -1
    half = markers // 2
    return Cohort(
        calls,
        [f"S{index}" for index in random.permutation(samples)],
        [f"rs{index}" for index in range(markers)],
        ["1"] * half + ["2"] * half,
        [1 + 9000 * index for index in range(half)] * 2,
    )


CELLS = {
    "GT": ["0/0", "1|0", "1/1", "./."],
    "DS": ["0.04", "0.97", "1.95", "."],
    "GP": ["0.96,0.04,0", "0.04,0.95,0.01", "0,0.05,0.95", "."],
    "GL": ["-0.01,-2,-9", "-3,0,-2.5", "-11,-1.5,-0.02", "."],
    "PL": ["0,20,90", "30,0,25", "110,15,0", "."],
}


def cohort_vcf(cohort, fields=("GT", "DS", "GP")):
    cells = [":".join(parts) for parts in zip(*(CELLS[field] for field in fields), strict=True)]
    return vcf_header(cohort.samples) + "".join(
        vcf_record([cells[call] for call in calls], chrom=chrom, pos=pos, id=id, format=":".join(fields))
        for calls, chrom, pos, id in zip(cohort.calls, cohort.chrom, cohort.pos, cohort.ids, strict=True)
    )


def matrix_text(corner, rows, columns, values):
    lines = [[corner, *columns]]
    lines += [[name, *map(str, row)] for name, row in zip(rows, values.tolist(), strict=True)]
    return "".join("\t".join(line) + "\n" for line in lines)


FILES = [
    "cohort.vcf",
    "gzip.vcf.gz",
    "bgzip.vcf.gz",
    "tbi.vcf.gz",
    "csi.vcf.gz",
    "cohort.bcf",
    "csi.bcf",
    "raw.bcf",
    *(f"{field}.vcf" for field in CELLS),
    "plink1.bed",
    "plink2.bed",
    "plink2.pgen",
    "dosage.pgen",
    "zstd.pgen",
    "v11.bgen",
    "v12.bgen",
    "v13.bgen",
    "matrix.txt",
    "transposed.txt",
]


def convert(cohort, folder, tool):
    """Write all of `FILES`, and the matrices' `positions.txt`."""
    text = cohort_vcf(cohort)
    (folder / "cohort.vcf").write_text(text)
    (folder / "gzip.vcf.gz").write_bytes(gzip.compress(text.encode()))
    for field in CELLS:
        (folder / f"{field}.vcf").write_text(cohort_vcf(cohort, [field]))
    for name in "bgzip", "tbi", "csi":
        (folder / f"{name}.vcf").write_text(text)
        run(folder, tool("bgzip"), f"{name}.vcf")
    run(folder, tool("tabix"), "tbi.vcf.gz")
    for name in "cohort.bcf", "csi.bcf":
        run(folder, tool("bcftools"), "view", "-Ob", "-o", name, "cohort.vcf")
    # bcftools compresses a file named .bcf even under -Ou.
    (folder / "raw.bcf").write_bytes(gzip.decompress((folder / "cohort.bcf").read_bytes()))
    for name in "csi.vcf.gz", "csi.bcf":
        run(folder, tool("bcftools"), "index", name)
    plink(tool, "plink1.9", folder, "--vcf cohort.vcf --make-bed --out plink1")
    for arguments in [
        "--make-bed --out plink2",
        "--make-pgen --out plink2",
        "dosage=DS --make-pgen --out dosage",
        "--make-pgen vzs --out zstd",
        "--export bgen-1.1 --out v11",
        "--export bgen-1.2 bits=8 ref-first --out v12",
        "dosage=DS --export bgen-1.3 --out v13",
    ]:
        plink(tool, "plink2", folder, f"--vcf cohort.vcf {arguments}")
    codes = np.where(cohort.calls < 0, "NA", cohort.calls.astype(str))
    (folder / "matrix.txt").write_text(matrix_text("snpid", cohort.ids, cohort.samples, codes))
    (folder / "transposed.txt").write_text(matrix_text("", cohort.samples, cohort.ids, cohort.calls.T))
    places = np.array([cohort.chrom, cohort.pos]).T[::-1]
    (folder / "positions.txt").write_text(matrix_text("snpid", cohort.ids[::-1], ["chr", "pos"], places))


def exported(krux, result):
    """The pairs of a result, by trait and variant."""
    rows = csv.DictReader(krux("export", result).stdout.splitlines(), delimiter="\t")
    return {(row["phenotype_id"], row["variant_id"]): row for row in rows}
