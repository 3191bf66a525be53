"""The native decoder against pysam.VariantFile, and against values worked out from the VCF specification."""

import random
import re
from itertools import combinations_with_replacement

import numpy as np
import pysam
import pytest
from genotype_files import names_of, read_file, vcf_record, write_vcf

from krux_io.errors import InputError

pytestmark = pytest.mark.usefixtures("short_ranges")

SAMPLES = 7


def listed_genotypes(alleles, ploidy):
    return sorted(combinations_with_replacement(range(alleles), ploidy), key=lambda genotype: genotype[::-1])


def name_of(genotype):
    return "/".join(map(str, sorted(genotype) * (2 if len(genotype) == 1 else 1)))


def random_call(draw, alleles, ploidy, plain):
    parts = [draw.choice([*map(str, range(alleles))] * 6 + ["."]) for _ in range(ploidy)]
    call = "".join(draw.choice("/|") + part for part in parts)
    return call if not plain and draw.random() < 0.1 else call[1:]


def random_cell(draw, alleles, keys, plain):
    ploidy = 2 if plain or alleles > 4 else draw.choice([1, 2, 2, 2, 3, 4])
    count = len(listed_genotypes(alleles, ploidy))
    form = draw.choice(["{:.3f}", "{:g}", "{:.2e}"])
    values = {
        "GT": random_call(draw, alleles, ploidy, plain),
        "DP": str(draw.randrange(99)),
        "GP": ",".join(form.format(draw.randrange(1, 64) / 64) for _ in range(count)),
        "GL": ",".join(form.format(-draw.randrange(40) / 8) for _ in range(count)),
        "PL": ",".join(str(draw.randrange(40)) for _ in range(count)),
    }
    cells = [values[key] if key == "GT" or draw.random() > 0.1 else "." for key in keys]
    return ":".join(cells[: draw.randint(1, len(keys))] if draw.random() < 0.1 else cells)


def random_vcf(folder, seed, field):
    draw, records = random.Random(seed), []
    for pos in range(1, 81):
        alleles, plain = draw.choice([2, 2, 2, 2, 3, 4, 12]), draw.random() < 0.5
        others = ["DP", field] if field != "GT" else draw.choice([[], [], ["DP", "PL"]])
        keys = ["GT", *draw.sample(others, len(others))]
        records.append(
            vcf_record(
                [random_cell(draw, alleles, keys, plain) for _ in range(SAMPLES)],
                pos=pos,
                id=draw.choice([".", "rs1", "a#b;c"]),
                alt=",".join(["<DEL>", *("C" * length for length in range(1, alleles - 1))]),
                format=":".join(keys),
            )
        )
    return write_vcf(folder, *records, version="4.4"), draw.sample(range(SAMPLES), SAMPLES - 1)


def read_by_pysam(path):
    # Before 0.24 pysam refuses the phase that VCF 4.4 may put before a call, which says nothing of alleles.
    plain = path.with_name("for-pysam.vcf")
    plain.write_bytes(re.sub(rb"\t[/|]", b"\t", path.read_bytes()))
    return list(pysam.VariantFile(plain))


@pytest.mark.parametrize("seed", range(8))
def test_calls_equal_pysam(seed, tmp_path):
    path, samples = random_vcf(tmp_path, seed, "GT")
    markers = read_file(path, samples=samples, slice_size=9, threads=2)
    records = read_by_pysam(path)
    calls = [[record.samples[sample]["GT"] for sample in samples] for record in records]
    assert names_of(markers) == [["." if None in call else name_of(call) for call in row] for row in calls]
    for row, codes, dosages in zip(calls, markers.calls, markers.group_dosages, strict=True):
        expected = [2 * np.count_nonzero(call) / len(call) for call in row if None not in call]
        assert dosages[codes[codes >= 0]].tolist() == expected
    assert [tuple(row.values()) for row in markers.variants.to_pylist()] == [
        (record.id or f"1:{record.pos}:A:{alt}", record.chrom, record.pos, record.ref, alt)
        for record in records
        for alt in [",".join(record.alts)]
    ]


def chances_by_name(record, sample, field):
    values = record.samples[sample].get(field) or [None]
    if None in values:
        call, is_unread = record.samples[sample]["GT"], field != "GP" and not record.samples[sample]["DP"]
        return {} if None in call or is_unread else {name_of(call): 1}
    weights = np.array(values) if field == "GP" else 10 ** (np.array(values) / (-10 if field == "PL" else 1))
    lists = (listed_genotypes(len(record.alleles), ploidy) for ploidy in range(1, 5))
    genotypes = next(found for found in lists if len(found) == len(values))
    return dict(zip(map(name_of, genotypes), weights / weights.sum(), strict=True))


@pytest.mark.parametrize(("seed", "field"), list(enumerate(["GP", "GL", "PL"])))
def test_probabilities_equal_pysam(field, seed, tmp_path):
    path, samples = random_vcf(tmp_path, seed, field)
    markers = read_file(path, field, samples=samples, slice_size=9, dosages=True, probabilities=True)
    calls = names_of(markers)
    assert names_of(read_file(path, field, samples=samples)) == calls
    for row, record in enumerate(read_by_pysam(path)):
        names = (markers.group_names[row] or "0/0,0/1,1/1").split(",")
        names += [None] * (markers.probabilities.shape[2] - len(names))
        chances = [chances_by_name(record, sample, field) for sample in samples]
        expected = [[found.get(name, 0) if found else np.nan for name in names] for found in chances]
        np.testing.assert_allclose(markers.probabilities[row], expected, rtol=1e-5)
        np.testing.assert_allclose(markers.dosages[row], expected @ markers.group_dosages[row], rtol=1e-5)
        best = [[name for name in found if found[name] == max(found.values())] for found in chances]
        assert calls[row] == [found[0] if len(found) == 1 else "." for found in best]


@pytest.mark.parametrize(
    ("format", "alt", "cells", "calls", "dosages"),
    [
        (
            "DS",
            "C",
            "0.49 0.5 0.51 1.5 2 . -1 1e-1",
            "0/0 . 0/1 . 1/1 . . 0/0",
            "0.49 .5 .51 1.5 2 nan nan .1",
        ),
        ("DS", "C,G", "0,0.1 0.9,1.1 0,2 0.5,0", "0/0 1/2 2/2 .", "0.1 2 2 0.5"),
        ("GT:DS", "C", "1:0.9 0:0.2 0/1:0.9 1:0.5 1", "1/1 0/0 0/1 . 1/1", "1.8 0.4 0.9 1 2"),
        ("GT:DS", "C", "0:0.6 1:1.9", "0/1 1/1", "0.6 1.9"),
        ("GT:DS", "C", "0/0/1/1:2.2 0/1:1", "0/0/1/1 0/1", "1.1 1"),
        ("GP", "C", "0,0,0 .,.,. 0.5,0.5,0 0.2,0.8 0,0.3,0.6", ". . . 1/1 1/1", "nan nan 0.5 1.6 1.666667"),
        ("GP", "C", "10,0.457575,99 99,3.0103,3.0103", "0/1 .", "0.9 1.5"),
        ("PL", "C", "0,0,0 10,0,10 3000,4000,5000", ". 0/1 0/0", "1 1 0"),
        ("GL", "C", "-inf,-inf,0 -Inf,-inf,-inf nan,0,0", "1/1 . .", "2 nan nan"),
        ("PL", ".", "0 0,9,99", "0/0 0/0", "0 0.111816"),
    ],
)
def test_calls_and_dosages_from_other_fields(format, alt, cells, calls, dosages, tmp_path):
    path = write_vcf(tmp_path, vcf_record(cells, alt=alt, format=format))
    markers = read_file(path, format[-2:], dosages=True)
    assert names_of(markers) == [calls.split()]
    np.testing.assert_allclose(markers.dosages[0], np.array(dosages.split(), float), atol=1e-6)


def test_a_record_without_the_field_is_read_from_another(tmp_path, caplog):
    path = write_vcf(
        tmp_path,
        vcf_record("0/0:0.2,0.8,0 0/0:1,0,0", format="GT:GP"),
        vcf_record("1/1 ./."),
        vcf_record("3 4", format="DP"),
    )
    markers = read_file(path, "GP", dosages=True, probabilities=True)
    assert markers.calls.tolist() == [[1, 0], [2, -1], [-1, -1]]
    np.testing.assert_array_equal(markers.probabilities[1], [[0, 0, 1], [np.nan] * 3])
    np.testing.assert_array_equal(markers.dosages, [[0.8, 0], [2, np.nan], [np.nan] * 2])
    assert caplog.text.count("records without GP") == 1


def many_genotypes(folder, alleles):
    cells = list(map(name_of, listed_genotypes(alleles, 2)))
    return write_vcf(folder, vcf_record(cells, alt=",".join("C" * size for size in range(1, alleles)))), cells


def test_more_groups_than_a_byte_holds(tmp_path):
    path, cells = many_genotypes(tmp_path, 20)
    markers = read_file(path)
    assert markers.calls.dtype == np.int16
    assert names_of(markers) == [cells]
    assert read_file(path, samples=[209, 0]).group_names == ["0/0,0/1,1/1,19/19"]


def test_more_groups_than_the_limit(tmp_path):
    with pytest.raises(InputError, match="more than 4096 distinct genotypes"):
        read_file(many_genotypes(tmp_path, 91)[0])


def test_more_probabilities_than_the_limit(tmp_path):
    path = write_vcf(tmp_path, vcf_record([",".join(["0"] * 136)], alt=",".join("C" * 15), format="PL"))
    with pytest.raises(InputError, match="136 genotypes, but the limit is 128"):
        read_file(path, probabilities=True)


@pytest.mark.parametrize(
    ("record", "problem"),
    [
        (vcf_record("0/0 0/2"), "sample 's1': GT is '0/2', but ALT is 'C'"),
        (vcf_record("0/1 0/0", alt="."), "sample 's0': GT is '0/1', but ALT is '.'"),
        (vcf_record("0/0 0/" + "9" * 30), "no allele index above 1"),
        (vcf_record("0/0 0/"), "GT is '0/', but a call"),
        (vcf_record("0/0 A/C"), "GT is 'A/C', but a call"),
        (vcf_record("0/0 0-1"), "GT is '0-1', but a call"),
        (vcf_record(["0/0", "/".join("0" * 65)]), "more than 64 alleles"),
        (vcf_record("0/0"), "1 sample columns, but the header names 2"),
        (vcf_record("0"), "1 sample columns"),
        (vcf_record("0/0 0/0 0/1"), "3 sample columns, but the header names 2"),
        (vcf_record("0 0 0 0"), "4 sample columns"),
        (vcf_record(["", "0/0"]), "column is empty"),
        (vcf_record("0/0 0/0", pos="1x"), "POS is '1x'"),
        (vcf_record("0/0 0/0", pos=-5), "POS is '-5'"),
        (vcf_record("0/0 0/0").replace("\t", " "), "1 tab-separated columns"),
        (vcf_record("0/0 0/0", chrom="#CHROM"), "header line stands among the records"),
        (vcf_record("0 high", format="DS"), "DS is 'high', but numbers"),
        (vcf_record("0 2.5", format="DS"), "dosages from 0 to 2"),
        (vcf_record("0 -0.5", format="DS"), "dosages from 0 up"),
        (vcf_record("0 1,1", format="DS"), "as many values as ALT"),
        (vcf_record("1,0,0 0,1.7,0", format="GP"), "either probabilities"),
        (vcf_record("1,0,0 0,30,40", format="GP"), "either probabilities"),
        (vcf_record(". 0,1,2,3", alt="C,G", format="PL"), "4 values, but 3 alleles need 6"),
    ],
)
def test_bad_records_are_refused_with_their_line(record, problem, tmp_path):
    path = write_vcf(tmp_path, *[vcf_record("0/0 0/1")] * 200, record, declared=False)
    with pytest.raises(InputError) as refusal:
        read_file(path, threads=2)
    assert str(refusal.value).startswith(f"{path}, line 203") and problem in str(refusal.value)


def test_samples_of_unwanted_markers_are_not_decoded(tmp_path):
    path = write_vcf(tmp_path, vcf_record("0/1 1/1", pos=1), vcf_record("junk junk", pos=2))
    assert read_file(path, wanted=lambda variants: variants["pos"].to_numpy() == 1).calls.tolist() == [[1, 2]]
