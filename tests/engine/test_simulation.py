"""Simulated cohorts, read back by outside tools and held against what was asked for."""

import subprocess

import h5py
import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from scipy import stats

from krux_engine.simulation import cohort, expression, markers, simulate
from krux_io.errors import InputError

pytestmark = pytest.mark.slow

EVERY_FORMAT = {"genotype_formats": ["plink", "vcf"], "expression_formats": ["bed", "hdf5"]}
CODES = {"additive": [0, 1, 2], "dominant": [0, 1, 1], "overdominant": [0, 1, 0]}


def calls_of(folder):
    """Markers × samples, NaN for missing."""
    with open_bed(folder / "cohort.bed", count_A1=True, num_threads=1) as bed:
        return pd.DataFrame(bed.read().T, index=bed.sid, columns=bed.iid)


def traits_of(folder):
    return pd.read_csv(folder / "expression.bed.gz", sep="\t", index_col=3, engine="pyarrow")


def values_of(folder):
    return traits_of(folder).iloc[:, 5:]


def truth_of(folder):
    return pd.read_csv(folder / "truth.tsv", sep="\t")


def covariates_of(folder):
    """Samples × regressors: an indicator for each batch, then the factors."""
    table = pd.read_csv(folder / "covariates.tsv", sep="\t", index_col=0).T
    return np.column_stack([pd.get_dummies(table.batch), table.drop(columns="batch")]).astype(float)


def output(*command):
    done = subprocess.run([str(part) for part in command], check=True, capture_output=True, text=True)
    assert done.stderr == ""
    return done.stdout


def probabilities_of(folder, tool):
    """Markers × samples × (DS, then the three of GP)."""
    text = output(tool("bcftools"), "query", "-f", "[%DS,%GP ]\n", folder / "cohort.vcf.gz")
    rows = text.replace(".,. ", "nan,nan,nan,nan ").replace(",", " ").splitlines()
    return np.loadtxt(rows).reshape(len(rows), -1, 4)


def closest_neighbour(calls):
    """For each marker, the share of samples in which the closest of the 64 before it differs."""
    return np.min([(calls[64:] != calls[64 - lag : -lag]).mean(axis=1) for lag in range(1, 65)], axis=0)


@pytest.fixture(scope="module")
def in_pieces(tmp_path_factory):
    """A cohort written in many slices and blocks, with a last .bed byte that is not full."""
    folder = tmp_path_factory.mktemp("pieces")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(markers, "_CALLS_IN_A_SLICE", 1)
        patch.setattr(expression, "_VALUES_IN_A_BLOCK", 5_000)
        simulate(
            folder, samples=601, markers=700, traits=90, chromosomes=2, missing_calls=0.03,
            missing_expression=0.05, trans_share=0.1, **EVERY_FORMAT,
        )  # fmt: skip
    return folder


@pytest.fixture(params=["in_pieces", "test_data"])
def folder(request):
    return request.getfixturevalue(request.param)


def test_plink2_makes_the_same_plink_files_from_the_vcf(folder, tool, tmp_path):
    output(tool("plink2"), "--vcf", folder / "cohort.vcf.gz", "--double-id", "--make-bed", "--threads", 1,
           "--out", tmp_path / "cohort")  # fmt: skip
    for name in ("cohort.bed", "cohort.bim", "cohort.fam"):
        assert (tmp_path / name).read_bytes() == (folder / name).read_bytes()


def test_the_indexes_answer_region_queries(folder, tool):
    bim = pd.read_csv(folder / "cohort.bim", sep="\t", header=None)
    inside = bim[(bim[0] == 2) & bim[3].between(1_000_000, 2_000_000)][1].tolist()
    found = output(
        tool("bcftools"), "query", "-r", "2:1000000-2000000", "-f", "%ID\n", folder / "cohort.vcf.gz"
    )
    assert found.split() == inside != []
    lines = output(tool("tabix"), folder / "expression.bed.gz", "2").splitlines()
    assert len(lines) == (traits_of(folder)["#chr"] == 2).sum() > 0


def test_both_expression_formats_hold_the_same_traits(folder):
    bed = traits_of(folder)
    with h5py.File(folder / "expression.h5") as file:
        np.testing.assert_array_equal(file["expression"], values_of(folder))
        texts = {
            "trait_ids": bed.index,
            "sample_ids": bed.columns[5:],
            "chrom": bed["#chr"],
            "strand": bed.strand,
        }
        for name, expected in texts.items():
            assert file[name].asstr()[:].tolist() == list(map(str, expected))
        np.testing.assert_array_equal([file["start"], file["end"]], [bed.start, bed.end])


def test_planted_effects_are_there_and_no_others(folder):
    calls, values, truth = calls_of(folder), values_of(folder), truth_of(folder)
    assert set(truth[truth.kind == "cis"].model) == set(CODES)
    known = covariates_of(folder)

    def pvalue(trait, variant):
        present = values.loc[trait].notna().to_numpy()
        observed, genotype = values.loc[trait].to_numpy()[present], calls.loc[variant].to_numpy()[present]
        residuals = observed - known[present] @ np.linalg.lstsq(known[present], observed)[0]
        return stats.kruskal(*(residuals[genotype == code] for code in {0, 1, 2} & set(genotype))).pvalue

    assert max(map(pvalue, truth.phenotype_id, truth.variant_id)) < 0.01
    unplanted = values.index.difference(truth.phenotype_id)
    assert (
        stats.kstest(list(map(pvalue, unplanted, np.resize(truth.variant_id, 99))), "uniform").pvalue > 0.01
    )


def test_cis_effects_lie_in_the_window_and_trans_effects_far_outside(folder):
    pairs = truth_of(folder).join(traits_of(folder), on="phenotype_id")
    gap = np.maximum(pairs.start + 1 - pairs.pos, pairs.pos - pairs.end).where(
        pairs.chrom == pairs["#chr"], 1e9
    )
    assert gap[pairs.kind == "cis"].max() <= 100_000
    assert gap[pairs.kind == "trans"].min() > 5_000_000


def test_a_linear_fit_recovers_the_truth_table_and_the_covariates(in_pieces):
    calls, values, truth = calls_of(in_pieces), values_of(in_pieces), truth_of(in_pieces)
    known = covariates_of(in_pieces)
    assert truth.kind.value_counts().to_dict() == {"cis": 27, "trans": 9}
    fits = []
    for effect in truth.itertuples():
        genotype, trait = calls.loc[effect.variant_id].to_numpy(), values.loc[effect.phenotype_id].to_numpy()
        present = ~np.isnan(genotype + trait)
        code = np.take(CODES[effect.model], genotype[present].astype(int))
        weights, (squares,), *_ = np.linalg.lstsq(np.column_stack([code, known[present]]), trait[present])
        assert weights[0] == pytest.approx(effect.beta, rel=0.3)
        fits.append(
            [np.var(code * effect.beta), squares / present.sum(), weights[1:4].var(), weights[4] ** 2]
        )
    genetic, noise, batch, factor = np.mean(fits, axis=0)
    assert genetic / (genetic + noise) == pytest.approx(0.25, abs=0.01)
    assert min(batch, factor) > 0.08


def test_values_are_missing_as_often_as_asked(in_pieces):
    assert calls_of(in_pieces).isna().mean(axis=None) == pytest.approx(0.03, abs=0.002)
    assert values_of(in_pieces).isna().mean(axis=None) == pytest.approx(0.05, abs=0.004)


def test_probabilities_agree_with_calls_and_dosages(test_data, tool):
    fields, calls = probabilities_of(test_data, tool), calls_of(test_data).to_numpy()
    called = ~np.isnan(calls)
    assert np.isnan(fields[~called]).all()
    dosages, probabilities = fields[called][:, 0], fields[called][:, 1:]
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=0.0011)
    np.testing.assert_allclose(np.minimum(probabilities @ [0, 1, 2], 2), dosages, atol=1e-6)
    np.testing.assert_array_equal(probabilities.argmax(axis=1), calls[called])


def test_probabilities_are_calibrated_against_the_true_genotypes(tmp_path, tool):
    simulate(tmp_path, markers=300, traits=2)
    simulate(tmp_path / "seen", markers=300, traits=2, uncertainty=0.4, genotype_formats="vcf")
    probabilities = probabilities_of(tmp_path / "seen", tool)[..., 1:]
    true = calls_of(tmp_path).to_numpy()[..., None] == [0, 1, 2]
    for low in (0, 0.2, 0.4, 0.6, 0.8):
        band = (probabilities >= low) & (probabilities <= low + 0.2)
        assert true[band].mean() == pytest.approx(probabilities[band].mean(), abs=0.025)


def test_linkage_is_like_that_of_geuvadis(tmp_path, geuvadis):
    simulate(tmp_path, samples=358, markers=6_000, traits=1)
    with open_bed(geuvadis / "plink.bed", num_threads=1) as bed:
        chunks = [bed.read(np.s_[:, first : first + 564], "int8").T for first in range(0, 84_000, 4_000)]
    real = np.concatenate([closest_neighbour(chunk) for chunk in chunks])
    ours = closest_neighbour(calls_of(tmp_path).to_numpy("int8"))
    assert ours.mean() == pytest.approx(real.mean(), abs=0.01)
    assert (ours == 0).mean() == pytest.approx((real == 0).mean(), abs=0.06)


def test_independent_markers_are_uncorrelated_and_in_hardy_weinberg(tmp_path):
    simulate(tmp_path, samples=2_000, markers=600, traits=1, linkage=False, maf=0.1)
    calls = calls_of(tmp_path).to_numpy()
    frequency = calls.mean(axis=1) / 2
    assert stats.kstest(np.minimum(frequency, 1 - frequency), stats.uniform(0.1, 0.4).cdf).pvalue > 0.01
    np.testing.assert_allclose((calls == 1).mean(axis=1), 2 * frequency * (1 - frequency), atol=0.05)
    assert np.abs(np.corrcoef(calls) - np.eye(600)).max() < 0.13


def test_counts_have_the_share_of_zeros_and_keep_the_order(tmp_path):
    simulate(tmp_path, markers=100, traits=10)
    simulate(tmp_path / "counts", markers=100, traits=10, zeros=0.4)
    counts = values_of(tmp_path / "counts").to_numpy()
    assert counts.dtype.kind == "i"
    assert ((counts == 0).mean(axis=1) == 0.4).all()
    assert (np.diff(np.take_along_axis(counts, values_of(tmp_path).to_numpy().argsort(), axis=1)) >= 0).all()


def test_the_seed_decides_the_files_and_the_formats_do_not(tmp_path):
    def files(name, **options):
        paths = simulate(tmp_path / name, samples=20, markers=200, traits=20, missing_calls=0.1, **options)
        return [paths[key].read_bytes() for key in ("plink", "bed", "covariates", "truth")]

    first = files("first")
    assert first == files("again", **EVERY_FORMAT)
    assert all(ours != theirs for ours, theirs in zip(first, files("other", seed=2), strict=True))


def test_effects_that_cannot_be_planted_are_reported(tmp_path, caplog):
    simulate(tmp_path, markers=50, traits=10, chromosomes=1, cis_share=0.5, trans_share=0.5)
    assert truth_of(tmp_path).kind.tolist() == ["cis"] * 5
    assert "5 of 10 effects were not planted" in caplog.text


def test_the_smallest_cohort(tmp_path):
    paths = simulate(tmp_path, samples=2, markers=1, traits=1, chromosomes=1, covariates=0, **EVERY_FORMAT)
    assert list(paths) == ["plink", "vcf", "bed", "hdf5", "truth"]
    assert calls_of(tmp_path).shape == values_of(tmp_path).shape == (1, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 1}, "--samples is 1. Give a whole number of at least 2"),
        ({"markers": 1e4}, "--markers is 10000.0"),
        ({"chromosomes": 23}, "from 1 to 22"),
        ({"chromosome_length": 10}, "from 3,334 to 500,000,000"),
        ({"missing_calls": 5}, "--missing-calls is 5"),
        ({"maf": float("nan")}, "--maf is nan"),
        ({"cis_share": 0.8, "trans_share": 0.3}, "add up to more than 1"),
        ({"genotype_formats": ["bgen"]}, "Give plink, vcf or both"),
        ({"samples": 10**7, "markers": 10**9}, "GB free"),
    ],
)
def test_bad_options_are_refused_and_leave_nothing(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        simulate(tmp_path / "new" / "cohort", **options)
    assert not list(tmp_path.iterdir())


def test_an_interrupted_run_leaves_the_earlier_cohort_whole(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    simulate(tmp_path, markers=100, traits=5)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(cohort, "truth_rows", interrupt)
    with pytest.raises(KeyboardInterrupt):
        simulate(tmp_path, markers=100, traits=5, seed=2, force=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
