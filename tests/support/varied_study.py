"""One study as a set of tables, and seeded ways to lay those tables out that change nothing in the study."""

import random
from dataclasses import dataclass, field

import numpy as np
from small_study import saved, turned
from table_forms import text

from krux_engine.pipeline.inputs.dataset import load_dataset
from krux_engine.pipeline.options import scan_options
from krux_io import ReadRequest
from krux_io.genotypes.slices import join_slices

SAMPLES, TRAITS, MARKERS = 12, 5, 6
HEADINGS = {
    "trait": ["gene_id", "phenotype_id", "ID", "Geneid", "probe_id", "Gene stable ID", "gene", "Name", "pid"],
    "marker": ["snp", "SNP", "variant_id", "rsid", "marker", "id", "rs#"],
    "covariate": ["id", "covariate", "ID", "name"],
    "sample": ["sample", "sample_id", "SampleID", "Sample name"],
    "donor": ["donor", "donor_id", "participant_id", "genotype_id", "individual"],
    "chrom": ["chr", "#chr", "CHROM", "Chromosome", "chromosome_name", "Chr"],
    "pos": ["pos", "POS", "position", "BP", "MAPINFO", "Position (bp)"],
    "tss": ["tss", "TSS", "phenotype_pos", "pos", "Transcription start site (TSS)"],
    "span0": [("chromStart", "chromEnd"), ("txStart", "txEnd")],
    "span1": [("left", "right"), ("Gene start (bp)", "Gene end (bp)"), ("start_position", "end_position")],
    "strand": ["strand", "Strand"],
    "group": ["group", "group_id", "gene_id", "cluster"],
}
TABLES = (
    "expression",
    "genotypes",
    "covariates",
    "trait_positions",
    "marker_positions",
    "sample_map",
    "groups",
)


@dataclass
class Study:
    """The tables, each a list of columns that begin with their heading, and what they should be read as."""

    tables: dict = field(default_factory=dict)
    truth: dict = field(default_factory=dict)
    changes: list = field(default_factory=list)


def draw(seed):
    chance, numbers = random.Random(seed), np.random.default_rng(seed)
    pick = lambda role: chance.choice(HEADINGS[role])  # noqa: E731
    style = chance.choice(["D{:02}", "GTEX-1{}F", "{}", "{}07", "{:x}mouse"])
    donors = [style.format(at) for at in chance.sample(range(1, 20), SAMPLES)]
    is_mapped = chance.random() < 0.4
    samples = [f"R{at}_liver" for at in range(SAMPLES)] if is_mapped else donors
    traits = [chance.choice(["ENSG{:05}.2"]).format(at) for at in range(TRAITS)]
    markers = [f"rs{at}" for at in range(MARKERS)]
    values = numbers.integers(0, 900, (TRAITS, SAMPLES)) / chance.choice([1, 8])
    calls = np.array([numbers.permutation(np.arange(SAMPLES) % 3) for _ in markers])
    ages, sexes = numbers.integers(18, 80, SAMPLES), numbers.permutation(["f", "m"] * (SAMPLES // 2))
    prefix = chance.choice(["", "chr"])
    chrom = [f"{prefix}{at}" for at in (1, 1, 2, 7, 7, 22)]
    start = np.sort(numbers.integers(2000, 90_000_000, TRAITS))
    is_tss = chance.random() < 0.4
    end = start + (1 if is_tss else numbers.integers(500, 90_000, TRAITS))
    pos = numbers.integers(2000, 90_000_000, MARKERS)
    strand, groups = list("+-+--"), ["G1", "G1", "G2", "G3", "G3"]

    def trait_places():
        base = chance.choice([0, 1])
        names = pick(f"span{base}")
        span = [[pick("tss"), *end]] if is_tss else [[names[0], *(start + base)], [names[1], *end]]
        signs = strand if chance.random() < 0.5 else [f"{sign}1".lstrip("+") for sign in strand]
        return [[pick("chrom"), *chrom[:TRAITS]], *span, [pick("strand"), *signs]]

    def by_sample(ids, rows):
        return [[each, *(f"{value:g}" for value in column)] for each, column in zip(ids, rows.T, strict=True)]

    tables = {
        "expression": [[pick("trait"), *traits], *by_sample(samples, values)],
        "genotypes": [[pick("marker"), *markers], *by_sample(donors, calls)],
        "covariates": [[pick("covariate"), "age", "sex"], *map(list, zip(samples, ages, sexes, strict=True))],
        "trait_positions": [[pick("trait"), *traits], *trait_places()],
        "marker_positions": [[pick("marker"), *markers], [pick("chrom"), *chrom], [pick("pos"), *pos]],
        "groups": [["phenotype_id", *traits], [pick("group"), *groups]],
    }
    if is_mapped:
        tables["sample_map"] = [[pick("sample"), *samples], [pick("donor"), *donors]]
    for matrix, places in ("expression", "trait_positions"), ("genotypes", "marker_positions"):
        if chance.random() < 0.35:
            tables[matrix][1:1] = tables.pop(places)[1:]
    order = np.argsort(donors)
    truth = {
        "samples": sorted(donors),
        "traits": list(zip(traits, chrom, start.tolist(), end.tolist(), strand, groups, strict=False)),
        "values": values[:, order].tolist(),
        "markers": list(zip(markers, chrom, pos.tolist(), strict=True)),
        "calls": calls[:, order].tolist(),
        "covariates": [ages[order].tolist(), (sexes[order] == "m").tolist()],
    }
    return Study(tables, truth)


def _annotation(kind, rows, chance):
    """Columns that real tables of this kind have beside those that are read."""
    whole = lambda low, high: [chance.randrange(low, high) for _ in range(rows)]  # noqa: E731
    text_columns = [
        ["description", *(f"kinase, subunit {at}" for at in range(rows))],
        ["source", *(chance.choice(["havana", "ensembl"]) for _ in range(rows))],
    ]
    if kind in ("expression", "trait_positions"):
        return [
            *text_columns,
            ["gene_name", *(f"ABC{at}" for at in range(rows))],
            ["gene_type", *["protein_coding"] * rows],
            ["length", *whole(200, 9000)],
            ["AddressA_ID", *whole(10_000_000, 70_000_000)],
            ["band", *(f"p{at}.1" for at in whole(11, 36))],
        ]
    if kind in ("genotypes", "marker_positions"):
        maps = ["cM", *(f"{at / 7:.3f}" for at in whole(0, 900))]
        return [
            text_columns[1],
            maps,
            ["A1", *chance.choices("ACGT", k=rows)],
            ["maf", *(at / 99 for at in whole(1, 49))],
        ]
    if kind == "sample_map":
        return [
            ["age", *whole(18, 80)],
            ["sex", *chance.choices("MF", k=rows)],
            ["RIN", *whole(5, 10)],
            text_columns[1],
        ]
    return text_columns[:1]


def vary(study, seed):
    """Change the layout of one or two of the tables."""
    chance = random.Random(-seed)
    for kind in chance.sample(sorted(study.tables), chance.choice([1, 2])):
        columns, changes = study.tables[kind], []
        is_plain = len(columns) == SAMPLES + 1 and kind in ("expression", "genotypes", "covariates")
        if is_plain and chance.random() < 0.4:
            columns = turned(columns)
            columns[0][0] = chance.choice(
                [*HEADINGS["sample"], "IID", "id", *["mouse"] * (not columns[0][1].isdigit())]
            )
            changes.append("turned")
            if kind != "covariates" and chance.random() < 0.5:
                columns.append(["tissue", *chance.choices(["liver", "spleen"], k=SAMPLES)])
                changes.append("annotated")
        elif chance.random() < 0.6:
            extra = _annotation(kind, len(columns[0]) - 1, chance)
            if kind == "expression" and columns[0][0] in ("gene", "Name"):
                # So weak a heading doesn't outrank other names that a shuffle puts in the IDs' own place.
                extra = [column for column in extra if column[0] not in ("band", "gene_name")]
            columns = columns + chance.sample(extra, chance.randint(1, min(3, len(extra))))
            changes.append("annotated")
        if chance.random() < 0.6:
            columns = chance.sample(columns, len(columns))
            changes.append("shuffled")
        if chance.random() < 0.15:
            columns = [["", *range(1, len(columns[0]))], *columns]
            changes.append("numbered")
        if chance.random() < 0.2:
            columns = _without_header(columns)
            changes.append("no header")
        study.tables[kind] = columns
        study.changes += [(kind, change) for change in changes]
    return study


def _without_header(columns):
    """With no heading, starts count from 0 if the chromosome is first, as in a BED, and else from 1."""
    headings = [column[0] for column in columns]
    spans = [(base, names[0]) for base in (0, 1) for names in HEADINGS[f"span{base}"] if names[0] in headings]
    for base, name in spans:
        is_bed = headings[int(not headings[0])] in HEADINGS["chrom"]
        at = headings.index(name)
        columns[at] = [name, *(each - base + (not is_bed) for each in columns[at][1:])]
    return [column[1:] for column in columns]


def save(study, folder):
    return {
        kind: saved(folder / f"{kind}.txt", text(turned(columns))) for kind, columns in study.tables.items()
    }


def read(files):
    """What krux makes of the files, in the form of `Study.truth`."""
    from krux_io.traits.groups import assign_groups, read_groups

    files = dict(files)
    dataset = load_dataset(files.pop("genotypes"), files.pop("expression"), scan_options("egenes", files))
    traits, (source,) = dataset.expression, dataset.sources
    groups = assign_groups(read_groups(files["groups"], traits), traits, "groups")
    request = ReadRequest(dataset.source_samples[0], 100)
    markers = join_slices(list(source.read(0, int(source.outline().offsets[-1]), request)))
    places = [traits.chrom, traits.start, traits.end, traits.strand]
    places = [[None] * len(groups) if each is None else list(each) for each in places]
    trait_rows = sorted(zip(traits.trait_ids, *places, groups, traits.values.tolist(), strict=True))
    variants = markers.variants.select([0, 1, 2]).to_pydict().values()
    marker_rows = sorted(zip(*variants, markers.calls.tolist(), strict=True))
    return {
        "samples": dataset.sample_ids,
        "traits": [row[:-1] for row in trait_rows],
        "values": [row[-1] for row in trait_rows],
        "markers": [row[:-1] for row in marker_rows],
        "calls": [row[-1] for row in marker_rows],
        "covariates": sorted(dataset.covariates.values.tolist(), reverse=True),
    }
