"""Read back what a plot drew, and make the small studies that the plots' tests draw."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text
from small_study import saved

HOSTILE_TRAITS = ["<script>alert(1)</script>", "a&amp;b\"'", "$x^$\\frac", "../../up/x", "=1+1", "_${style}"]
HOSTILE_VARIANTS = ["<img/src=x>", "$\\bad{$", "</td>'\"&", "../v", "<!--", "$a$"]


def axes():
    return Figure().add_subplot()


def lines(ax, gid):
    return [line.get_xydata() for line in ax.lines if line.get_gid() == gid]


def points(ax, *gids):
    return np.vstack([each for gid in gids for each in lines(ax, gid)])


def words(ax):
    return "\n".join(text.get_text() for text in ax.findobj(Text))


def cohort(folder, genotypes="cohort.bed"):
    """The inputs of a scan, from a folder like test_data."""
    return {
        "genotypes": folder / genotypes,
        "expression": folder / "expression.bed.gz",
        "covariates": folder / "covariates.tsv",
    }


def vcf_file(path, samples, records):
    """Each record is (chrom, pos, ID, REF, ALT, calls)."""
    header = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *samples]
    rows = [[*record[:5], ".", ".", ".", "GT", *record[5]] for record in records]
    return saved(path, [["##fileformat=VCFv4.2"], header, *rows])


def bed_file(path, samples, traits):
    """Each trait is (chrom, start, end, ID, strand, values)."""
    rows = [[*trait[:4], ".", trait[4], *trait[5]] for trait in traits]
    return saved(path, [["#chr", "start", "end", "id", "gid", "strand", *samples], *rows])


def hostile_study(folder):
    """Six traits that follow six markers, with IDs that mean something in HTML, TeX or paths."""
    random, samples = np.random.default_rng(3), [f"donor{at}" for at in range(60)]
    calls = random.integers(0, 3, (6, 60))
    values = (random.normal(size=calls.shape) + calls * np.c_[[9, -3, 2, -1.5, 1.2, 1]]).round(6)
    places = [9_000_000, 100_000_000, 20_000_000, 3_000_000, 50_000_000, 70_000_000]
    records = [
        ("<b>$c$", pos, name, "A", "<DEL>", np.array(["0/0", "0/1", "1/1"])[row].tolist())
        for pos, name, row in sorted(zip(places, HOSTILE_VARIANTS, calls, strict=True))
    ]
    traits = [
        ("<b>$c$", pos - 500, pos + 900, name, "+", row)
        for pos, name, row in zip(places, HOSTILE_TRAITS, values.tolist(), strict=True)
    ]
    return vcf_file(folder / "<i>&.vcf", samples, records), bed_file(folder / "e.bed", samples, traits)
