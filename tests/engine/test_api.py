"""The Python functions can be discovered: their keywords show, and a mistyped one gets the right one."""

import inspect
import pickle
import pydoc
import sys
import typing
from dataclasses import fields

import pytest

import krux_engine
from krux_engine import Result, plots
from krux_engine.pipeline.option_types import CheckOptions
from krux_engine.pipeline.options import OPTIONS, ScanOptions
from krux_engine.pipeline.results.selection import RowOptions, Selection
from krux_io import InputError

WITH_TYPED_OPTIONS = [
    *(getattr(krux_engine, f"scan_{name}") for name in ("cis", "trans", "all", "egenes")),
    *(krux_engine.check, krux_engine.exact_pairs, krux_engine.export),
    *(Result.batches, Result.to_arrow, Result.to_pandas),
]


@pytest.mark.parametrize("function", WITH_TYPED_OPTIONS, ids=lambda function: function.__name__)
def test_help_shows_and_explains_the_keywords_that_an_editor_offers(function):
    *own, rest = inspect.signature(function.__wrapped__).parameters
    (offered,) = typing.get_args(typing.get_type_hints(function)[rest])
    shown, text = inspect.signature(function).parameters, pydoc.render_doc(function, renderer=pydoc.plaintext)
    assert shown.keys() - set(own) == offered.__annotations__.keys()
    for name in offered.__annotations__:
        kind, default = shown[name].annotation, shown[name].default
        kind = repr(kind) if sys.version_info < (3, 14) else kind  # Later, help() leaves out the quotes.
        assert f"{name}: {kind} = {default!r}" in text
        assert f"\n    {name} ({shown[name].annotation}): " in function.__doc__


@pytest.mark.parametrize(("offered", "declared"), [(CheckOptions, ScanOptions), (RowOptions, Selection)])
def test_editors_are_told_the_declared_types(offered, declared):
    types = {name: kind.__forward_arg__ for name, kind in offered.__annotations__.items()}
    assert types == {each.name: each.type for each in fields(declared) if each.metadata}


def test_the_defaults_shown_are_those_that_a_scan_uses(test_data):
    for function in WITH_TYPED_OPTIONS[:4]:
        used = function(test_data / "cohort.bed", test_data / "expression.h5", traits=["gene01"]).info()
        shown = inspect.signature(function).parameters
        recorded = {name: value for name, value in used["parameters"].items() if value is not None}
        assert len(recorded) >= 5 and recorded == {name: shown[name].default for name in recorded}


@pytest.mark.parametrize(
    ("function", "typed", "meant"),
    [
        (krux_engine.scan_cis, "windw", "window"),
        (krux_engine.scan_cis, "pthreshold", "p_threshold"),
        (krux_engine.scan_trans, "covariate", "covariates"),
        (krux_engine.scan_all, "output", "out"),
        (krux_engine.scan_egenes, "n_permutations", "permutations"),
        (krux_engine.check, "min_groupsize", "min_group_size"),
        (krux_engine.exact_pairs, "simulation", "simulations"),
        (krux_engine.export, "colums", "columns"),
        (krux_engine.report, "genotype", "genotypes"),
        (krux_engine.kruskal, "covariate", "covariates"),
        (krux_engine.simulate, "sampels", "samples"),
        (plots.plot_pair, "stored", "stored_only"),
        (plots.plot_manhattan, "label", "labels"),
        (krux_engine.exact_pvalue, "methods", "method"),
        (Result.batches, "trait", "traits"),
    ],
)
def test_a_mistyped_keyword_gets_the_nearest_right_one(function, typed, meant):
    with pytest.raises(
        TypeError, match=rf"{function.__name__} has no option called {typed}\. Did you mean {meant}\?"
    ):
        function("a", "b", **{typed: 1})


def test_a_keyword_that_would_do_nothing_is_never_suggested():
    with pytest.raises(TypeError, match=r"called windw\.$"):
        krux_engine.scan_trans("a", "b", windw=1)


def test_a_keyword_of_another_scan_is_refused_before_any_file_is_read():
    with pytest.raises(TypeError, match="Only scan_egenes has an option called fdr") as caught:
        krux_engine.scan_cis("a", "b", fdr=0.1)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    "name", [name for name, each in OPTIONS.items() if each.type.startswith(("int", "float"))]
)
@pytest.mark.parametrize("value", [-1, "3", float("nan")])
def test_every_number_is_checked(name, value):
    scan = krux_engine.scan_egenes if name in ("fdr", "qvalue_lambda") else krux_engine.scan_cis
    with pytest.raises(InputError, match=f"--{name.replace('_', '-')} must be"):
        scan("a", "b", **{name: value})


def test_a_bad_region_is_refused_before_any_file_is_read():
    with pytest.raises(InputError, match="The region '1:9-2' cannot be read"):
        krux_engine.scan_cis("a", "b", region="1:9-2")


def test_the_functions_can_be_sent_to_another_process():
    assert [pickle.loads(pickle.dumps(each)) for each in WITH_TYPED_OPTIONS] == WITH_TYPED_OPTIONS
