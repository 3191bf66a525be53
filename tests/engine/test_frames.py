"""pandas frames and AnnData give what the files give, whatever the order and the axis of their samples."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from export_study import EXACT_FLOATS
from scipy import sparse, stats

from krux_engine import associate, check, exact_pairs, kruskal, plots, scan_all, scan_cis, scan_egenes
from krux_engine.plots.style import new_figure
from krux_io import InputError

COLUMNS = ["phenotype_id", "variant_id", "chrom", "pos", "start_distance", "n", "statistic", "slope", "qval"]


@pytest.fixture(scope="module")
def frames(test_data):
    with open_bed(test_data / "cohort.bed") as bed:
        calls = pd.DataFrame(bed.read().T, bed.sid, bed.iid)
        variants = pd.DataFrame({"chrom": bed.chromosome, "pos": bed.bp_position}, bed.sid)
    table = pd.read_csv(test_data / "expression.bed.gz", sep="\t", index_col=3, **EXACT_FLOATS)
    covariates = pd.read_csv(test_data / "covariates.tsv", sep="\t", index_col=0).T
    covariates = covariates.astype({"factor1": float, "factor2": float})
    return {"calls": calls, "variants": variants, "values": table.iloc[:, 5:], "genes": table.iloc[:, :5]} | {
        "covariates": covariates
    }


@pytest.fixture(scope="module")
def from_files(test_data):
    inputs = test_data / "cohort.bed", test_data / "expression.bed.gz"
    return scan_cis(*inputs, covariates=test_data / "covariates.tsv", anchor="tss").to_arrow(COLUMNS)


def shuffled(frame, seed=0):
    return frame.sample(frac=1, axis=1, random_state=seed)


def as_anndata(values, convert=np.asarray):
    return pytest.importorskip("anndata").AnnData(
        convert(values.T.to_numpy()), pd.DataFrame(index=values.columns), pd.DataFrame(index=values.index)
    )


FORMS = {
    "plain": lambda f: {},
    "shuffled": lambda f: {
        "genotypes": shuffled(f["calls"]),
        "expression": shuffled(f["values"], 1)[::-1],
        "covariates": f["covariates"][::-1],
        "marker_positions": f["variants"][::-1],
    },
    "turned": lambda f: {
        "genotypes": f["calls"].T,
        "expression": f["values"].T,
        "covariates": f["covariates"].T,
    },
    "genotypes turned": lambda f: {"genotypes": f["calls"].T},
    "expression turned": lambda f: {"expression": f["values"].T},
    "own positions": lambda f: {
        "genotypes": f["calls"].join(f["variants"]),
        "expression": f["genes"].join(f["values"]),
        "marker_positions": None,
        "trait_positions": None,
    },
    "a frame a chromosome": lambda f: {
        "genotypes": [each for _, each in f["calls"].groupby(f["variants"]["chrom"])]
    },
    "nullable": lambda f: {
        "genotypes": f["calls"].astype("Int8"),
        "covariates": f["covariates"].convert_dtypes(),
    },
    "negative for missing": lambda f: {"genotypes": f["calls"].fillna(-9).astype(np.int8)},
    "categorical": lambda f: {"covariates": f["covariates"].astype({"batch": "category"})},
    "all text": lambda f: {"covariates": f["covariates"].astype(str)},
    "series": lambda f: {"covariates": [column for _, column in f["covariates"].items()]},
    "anndata": lambda f: {"expression": as_anndata(shuffled(f["values"]))},
    "sparse anndata": lambda f: {"expression": as_anndata(f["values"], sparse.csr_matrix)},
}


def scan(frames, function=scan_cis, **changes):
    names = {"genotypes": "calls", "expression": "values", "covariates": "covariates"}
    names |= {"marker_positions": "variants", "trait_positions": "genes"}
    return function(**{keyword: frames[name] for keyword, name in names.items()} | changes)


@pytest.mark.parametrize("form", FORMS)
def test_a_scan_of_frames_equals_that_of_the_files(frames, from_files, form):
    assert len(from_files) > 100
    assert scan(frames, anchor="tss", **FORMS[form](frames)).to_arrow(COLUMNS).equals(from_files)


def test_frames_mix_with_files(frames, from_files, test_data, tmp_path):
    frames["variants"].to_csv(tmp_path / "variants.csv", index_label="snp")
    for files in (
        {"marker_positions": tmp_path / "variants.csv", "expression": test_data / "expression.h5"},
        {"genotypes": test_data / "cohort.bed", "marker_positions": None},
    ):
        assert scan(frames, anchor="tss", **files).to_arrow(COLUMNS).equals(from_files)


def test_every_function_that_takes_inputs_takes_frames(frames):
    result = scan(frames, scan_egenes, permutations=50, groups=True)
    best = result.to_arrow(top=1).to_pylist()[0]
    assert scan(frames, check)["n_tests"] == result.info()["n_tests"]
    exact = scan(frames, exact_pairs, pairs=[(best["phenotype_id"], best["variant_id"])], simulations=10)
    assert exact["statistic"][0].as_py() == pytest.approx(best["statistic"], rel=1e-12)
    again = {"genotypes": frames["calls"], "expression": frames["values"], "covariates": frames["covariates"]}
    ax = plots.plot_pair(result, ax=new_figure().add_subplot(), marker_positions=frames["variants"], **again)
    assert sum(len(line.get_xdata()) for line in ax.lines if line.get_gid() == "samples") == best["n"]


def test_one_position_is_a_base_counted_from_one(frames):
    genes = pd.DataFrame({"chr": [1.0, np.nan], "pos": [500_000, np.nan]}, ["gene01", "gene02"])
    rows = scan(frames, trait_positions=genes, p_threshold=1, window=50_000).to_pandas()
    near = frames["variants"].query("chrom == '1' and 450_000 <= pos <= 550_000")
    assert rows["variant_id"].tolist() == near.index.tolist() and set(rows["phenotype_id"]) == {"gene01"}
    assert (rows["start_distance"] == rows["pos"] - 500_000).all()


def test_a_numeric_category_is_a_category(frames, caplog):
    batch = frames["covariates"]["batch"].astype("category").cat.codes.rename("batch")
    found = [
        scan(frames, covariates=each).info() for each in (batch.astype("category"), batch, batch.astype(str))
    ]
    assert [each["covariates"] for each in found] == [["batch=1", "batch=2"], ["batch"], ["batch"]]
    assert [any("astype('category')" in text for text in each["notices"]) for each in found] == [
        False,
        False,
        True,
    ]


def test_dosages_need_their_field(frames):
    dosages = frames["calls"][:5] * 0.9
    with pytest.raises(InputError, match=r"marker 'snp1', sample 'S\d+': found .* pass field='DS'"):
        scan_all(dosages, frames["values"])
    row = scan_all(dosages, frames["values"], field="DS", test="linear", p_threshold=1).to_pandas().iloc[0]
    x, y = dosages.loc[row["variant_id"]], frames["values"].loc[row["phenotype_id"]]
    assert row["pval_nominal"] == pytest.approx(
        stats.linregress(x.fillna(x.mean()), y.fillna(y.mean())).pvalue
    )


REFUSALS = {
    "Column 'index' of the expression frame must hold numbers.*set_index": lambda f: {
        "expression": f["values"].rename_axis(None).copy().reset_index()
    },
    "Column 'S001' of the genotype frame must hold numbers": lambda f: {
        "genotypes": f["calls"].assign(S001="A/G")
    },
    "duplicate sample IDs: 'S002'": lambda f: {"expression": f["values"].rename(columns={"S001": "S002"})},
    "No samples are shared": lambda f: {"covariates": f["covariates"].rename(index=lambda name: f"x{name}")},
    "covariate frame are only numbered": lambda f: {"covariates": f["covariates"].reset_index()},
    "'day' of the covariate frame must hold numbers": lambda f: {
        "covariates": f["covariates"].assign(day=pd.Timestamp("2020-01-01"))
    },
    "sample 'S001': found 'high' among the numbers": lambda f: {
        "covariates": f["covariates"].assign(factor1=["high", *range(119)])
    },
    "has none of the markers": lambda f: {"marker_positions": f["variants"].reset_index()},
    "Positions need the columns": lambda f: {"trait_positions": f["genes"].drop(columns="end")},
    "duplicate trait IDs": lambda f: {"trait_positions": pd.concat([f["genes"], f["genes"][:1]])},
    "a dosage lies from 0 to 2": lambda f: {"genotypes": f["calls"] - 0.5, "field": "DS"},
    "sample_map takes a file": lambda f: {"sample_map": f["covariates"]},
    "has no field GP": lambda f: {"field": "GP"},
    "has no X": lambda f: {"expression": pytest.importorskip("anndata").AnnData(obs=f["covariates"])},
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_frame_that_cannot_be_read_is_refused(frames, message):
    with pytest.raises(InputError, match=message):
        scan(frames, **REFUSALS[message](frames))


def test_row_numbers_are_not_matched_to_samples_numbered_from_one(frames):
    numbered = {name: frames[name].set_axis(range(1, 121), axis=1) for name in ("calls", "values")}
    for unlabelled in "calls", "values":
        given = numbered | {unlabelled: frames[unlabelled].set_axis(range(120), axis=1)}
        with pytest.raises(InputError, match="only numbered from 0"):
            scan_all(given["calls"], given["values"])


def test_numbered_traits_and_markers_are_not_taken_for_samples(frames):
    calls, values = (frames[name][:30].reset_index(drop=True) for name in ("calls", "values"))
    expected = scan_all(calls, values, p_threshold=1)
    for given in (calls.T, values.T), (calls.T, values), (calls, values.T):
        found = scan_all(*given, p_threshold=1)
        assert found.samples == list(calls.columns) and found.to_arrow(COLUMNS).equals(
            expected.to_arrow(COLUMNS)
        )


def test_samples_called_s1_and_s2_are_no_positions(frames):
    def renamed(frame):
        return frame.rename(columns={"S001": "S1", "S002": "S2"})

    values, calls = renamed(frames["values"]), renamed(frames["calls"])
    genes = frames["genes"][["#chr"]].assign(pos=frames["genes"]["start"] + 1)
    for expression in genes.join(values), values.join(frames["genes"]):
        result = scan_cis(frames["variants"].join(calls), expression, window=50_000)
        assert len(result.samples) == 120
        expected = scan_cis(
            calls,
            values,
            marker_positions=frames["variants"],
            trait_positions=expression.drop(columns=values.columns),
            window=50_000,
        )
        assert result.to_arrow(COLUMNS).equals(expected.to_arrow(COLUMNS))
    assert (
        kruskal(genes.join(values)[:1], frames["variants"].join(calls)[:9]).n.max()
        == values[:1].count(axis=1).item()
    )


def test_row_numbers_never_stand_in_for_unmatched_samples(frames):
    calls, values = frames["calls"][:8].reset_index(drop=True), frames["values"][:4].reset_index(drop=True)
    for rows in slice(None), [0, 2, 3]:
        with pytest.raises(InputError, match="No samples are shared"):
            scan_all(calls.add_prefix("DNA"), values.iloc[rows])
    with pytest.raises(InputError, match="only numbered from 0"):
        scan_all(pd.DataFrame(calls.to_numpy().T), pd.DataFrame(values.to_numpy().T))
    donors = pd.Index(range(1001, 1121), name="donor")
    turned = (frames[name][:5].T.set_axis(donors) for name in ("calls", "values"))
    assert scan_all(*turned).samples == list(map(str, donors))


def test_sorted_or_filtered_row_numbers_are_no_sample_ids(frames):
    calls, values = (frames[name][:30].set_axis(range(1, 121), axis=1) for name in ("calls", "values"))
    covariates = frames["covariates"].reset_index(drop=True)
    for rows in covariates.sort_values("factor1"), covariates.drop(index=5), covariates.drop(index=0):
        with pytest.raises(InputError, match="covariate frame are only numbered"):
            scan_all(calls, values, covariates=rows)
    assert len(scan_all(calls, values, covariates=covariates.drop(index=0).rename_axis("id")).samples) == 119
    assert len(scan_all(calls.iloc[:, :-2], values[:3].set_axis([1, 2, 9])).samples) == 118
    calls, values = (frames[name][:30].reset_index(drop=True)[1:].T for name in ("calls", "values"))
    assert scan_all(calls, values).samples == list(frames["calls"].columns)


def test_numbered_columns_that_are_all_there_is_to_match_get_a_notice(frames):
    calls, values = (
        frames[name][:size].reset_index(drop=True)[1:].T for name, size in (("calls", 40), ("values", 30))
    )
    notices = scan_all(calls.add_prefix("DNA", axis=0), values).info()["notices"]
    assert any("were taken as sample IDs" in text for text in notices)


def test_anndata_may_stay_on_disk(frames, from_files, tmp_path):
    as_anndata(frames["values"], sparse.csr_matrix).write_h5ad(tmp_path / "e.h5ad")
    backed = pytest.importorskip("anndata").read_h5ad(tmp_path / "e.h5ad", backed="r")
    for _ in range(2):
        assert scan(frames, anchor="tss", expression=backed).to_arrow(COLUMNS).equals(from_files)


def test_a_plot_says_that_it_needs_the_positions_again(frames):
    again = {"genotypes": frames["calls"], "expression": frames["values"], "covariates": frames["covariates"]}
    with pytest.raises(InputError, match="as you did to the scan, marker_positions too"):
        plots.plot_locus(scan(frames), **again)


class TestMatrices:
    @pytest.fixture
    def given(self, frames):
        return frames["values"][:4], frames["calls"][15:30], frames["covariates"]

    @pytest.mark.parametrize("test", ["kw", "linear"])
    def test_labels_decide_and_order_does_not(self, given, test):
        values, calls, covariates = given
        design = pd.get_dummies(covariates, dtype=float).to_numpy().T
        expected = associate(values.to_numpy(), calls.to_numpy(), test=test, covariates=design).pvalue
        for forms in (
            (values, shuffled(calls), covariates[::-1]),
            (shuffled(values).T, calls, covariates.T),
            (values, shuffled(calls).T, covariates),
        ):
            found = associate(*forms[:2], test=test, covariates=forms[2])
            np.testing.assert_allclose(found.pvalue, expected, rtol=1e-9)

    def test_anndata_is_matched_by_label(self, given):
        values, calls, _ = given
        np.testing.assert_array_equal(
            kruskal(as_anndata(values), shuffled(calls)).pvalue, kruskal(values, calls).pvalue
        )

    def test_reordered_columns_keep_their_p_value(self):
        rng = np.random.default_rng(0)
        for labels in [f"s{i}" for i in range(80)], range(1001, 1081), pd.RangeIndex(80, name="id"):
            calls = pd.DataFrame(rng.integers(0, 3, (1, 80)), columns=labels)
            values = calls + rng.normal(size=(1, 80)) / 2
            expected = stats.kruskal(*(each for _, each in values.loc[0].groupby(calls.loc[0]))).pvalue
            for pair in (
                (values, shuffled(calls)),
                (shuffled(values), calls),
                (values.loc[0], shuffled(calls).loc[0]),
            ):
                assert kruskal(*pair).pvalue[0, 0] == pytest.approx(expected, rel=1e-9, abs=0)

    def test_samples_that_one_lacks_are_left_out_and_named(self, given, caplog):
        values, calls, _ = given
        expected = kruskal(values.to_numpy()[:, 2:-1], calls.to_numpy()[:, 2:-1])
        np.testing.assert_array_equal(kruskal(values.iloc[:, 2:], calls.iloc[:, :-1]).pvalue, expected.pvalue)
        assert "'S001', 'S002'" in caplog.text and "'S120'" in caplog.text

    def test_what_has_no_common_labels_goes_by_position(self, given, caplog):
        values, calls, _ = given
        expected = kruskal(values.to_numpy(), calls.to_numpy()).pvalue
        for others in calls.to_numpy(), pd.DataFrame(calls.to_numpy()):
            np.testing.assert_array_equal(kruskal(values, others).pvalue, expected)
        assert not caplog.text
        np.testing.assert_array_equal(kruskal(values, calls.add_prefix("DNA")).pvalue, expected)
        assert "paired by position" in caplog.text

    @pytest.mark.parametrize("labels", [[1, 2, 3, 4], [0, 2, 3, 7], ["a", "b", "c", "d"]])
    def test_equal_row_labels_do_not_turn_frames_that_fit_as_they_are(self, given, labels, caplog):
        values, calls = given[0].set_axis(labels), given[1][:4].set_axis(labels)
        expected = kruskal(values.to_numpy(), calls.to_numpy()).pvalue
        for columns in calls.columns + "x", range(120):
            np.testing.assert_array_equal(kruskal(values, calls.set_axis(columns, axis=1)).pvalue, expected)
        assert ("If its rows are, transpose it" in caplog.text) == ("a" in labels)

    def test_reordered_numbered_columns_are_matched_with_a_notice(self, given, caplog):
        values, calls = (pd.DataFrame(each.to_numpy()) for each in given[:2])
        np.testing.assert_array_equal(kruskal(values, shuffled(calls)).pvalue, kruskal(*given[:2]).pvalue)
        assert "may be IDs or row numbers, and are paired by label" in caplog.text

    def test_what_may_be_row_numbers_is_paired_by_position_with_a_notice(self, given, caplog):
        values, calls = given[0][:1].to_numpy(), given[1][:1].to_numpy()
        after_sorting = np.random.default_rng(0).permutation(120)
        for pair in (
            (pd.Series(values[0]), pd.Series(calls[0], after_sorting)),
            (pd.Series(values[0]), pd.Series(calls[0], [*range(60)] * 2)),
            (pd.DataFrame(values), pd.DataFrame(calls, columns=np.delete(np.arange(121), 5))),
            (pd.DataFrame(values, columns=range(1, 121)), pd.DataFrame(calls, columns=range(3, 123))),
        ):
            caplog.clear()
            assert kruskal(*pair).pvalue == kruskal(values, calls).pvalue
            assert "may be IDs or row numbers, and are paired by position" in caplog.text

    def test_numbers_that_are_ids_are_matched_without_a_notice(self, given, caplog):
        expected, ids = kruskal(*given[:2]).pvalue, pd.Index(range(1, 121), name="donor")
        for first, second in (ids, ids), (ids + 1000, (ids + 1000.0).rename(None)):
            values, calls = given[0].set_axis(first, axis=1), given[1].set_axis(second, axis=1)
            np.testing.assert_array_equal(kruskal(values.T, shuffled(calls)).pvalue, expected)
        assert not caplog.text

    def test_a_square_frame_is_turned_by_its_labels(self, frames):
        values, calls = frames["values"].iloc[:, :60], frames["calls"].iloc[15:20, :60]
        np.testing.assert_array_equal(
            kruskal(shuffled(values).T, calls).pvalue, kruskal(values, calls).pvalue
        )

    def test_a_marker_that_has_a_samples_number_is_still_a_marker(self, given):
        values, calls = (each[:1].set_axis([1]).set_axis(range(1, 121), axis=1) for each in given[:2])
        assert kruskal(values.loc[1], calls).pvalue == kruskal(given[0][:1], given[1][:1]).pvalue

    def test_one_column_of_each_is_one_pair(self, given):
        values, calls = given[0][:1], given[1][:1]
        assert kruskal(values.T, shuffled(calls).T).pvalue == kruskal(values, calls).pvalue

    def test_names_that_r_rewrote_are_in_the_same_order(self, given):
        values, calls, age = given[0].add_prefix("a-"), given[1].add_prefix("a."), np.arange(120.0)
        expected = kruskal(*given[:2], covariates=age).pvalue
        np.testing.assert_array_equal(kruskal(values, calls, covariates=age).pvalue, expected)

    def test_covariates_may_have_their_samples_in_rows_without_labels_to_show_it(self, given):
        values, calls, covariates = given
        expected = kruskal(values, calls, covariates=covariates).pvalue
        for found in (
            kruskal(values.to_numpy(), calls.to_numpy(), covariates=covariates),
            kruskal(values, calls, covariates=covariates.reset_index(drop=True)),
        ):
            np.testing.assert_array_equal(found.pvalue, expected)

    def test_other_samples_are_refused_in_words_that_fit(self, given):
        with pytest.raises(
            InputError, match=r"No label is shared .* Give the same samples the same labels\.$"
        ):
            kruskal(given[0], given[1].add_prefix("DNA").iloc[:, 1:])

    def test_an_array_beside_frames_in_two_orders_is_refused(self, given):
        values, calls, _ = given
        with pytest.raises(InputError, match="not in one order, and the covariates have no labels"):
            kruskal(values, shuffled(calls), covariates=np.arange(120.0))

    def test_a_missing_category_is_refused(self, given):
        values, calls, covariates = given
        with pytest.raises(InputError, match="covariates hold NaN"):
            kruskal(values, calls, covariates=covariates.assign(batch=[None, *covariates["batch"][1:]]))
