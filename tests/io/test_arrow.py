"""What krux relies on in PyArrow beyond its documentation. CI runs this with the lowest and the newest."""

import ast
import runpy
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from krux_io import arrow

ROOT = Path(__file__).parents[2]


def test_the_private_module_gives_the_public_function():
    assert arrow.call_function is pc.call_function


def test_the_private_module_can_be_done_without(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow._compute", None)
    take = runpy.run_path(arrow.__file__)["take"]
    assert take(pa.array(["a", "b", "c"]), [2, 0]).to_pylist() == ["c", "a"]


@pytest.mark.parametrize("chunked", [False, True])
def test_nulls_in_sliced_texts(chunked):
    texts, mask = pa.array([f"rs{n}" for n in range(100)]).slice(5, 4), pa.array([False, True, False, False])
    result = arrow.null_where(pa.chunked_array([mask[:2], mask[2:]]) if chunked else mask, texts)
    result.validate(full=True)
    assert result.to_pylist() == ["rs5", None, "rs7", "rs8"]


def test_nulls_are_made_by_null_where_and_never_by_if_else():
    choices = [
        (path.name, ast.unparse(argument))
        for path in ROOT.glob("krux_*/**/*.py")
        if "if_else" in (source := path.read_text(encoding="utf-8"))
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("if_else")
        for argument in node.args
    ]
    assert choices and [name for name, argument in choices if argument == "None"] == []


def printed_after_a_quick_start(program, folder):
    start = "from krux_engine.cli.startup import start_quickly; start_quickly('cis'); import sys, pyarrow\n"
    command = [sys.executable, "-c", start + program]
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout.split()


def test_pyarrow_does_not_look_for_pandas_again_until_it_is_asked_for_a_frame(tmp_path):
    program = """
table = pyarrow.table({"id": ["a", "b"], "value": [1.5, None]})
table["value"].to_numpy()
print("pandas" in sys.modules, table.to_pandas()["value"].sum())
"""
    assert printed_after_a_quick_start(program, tmp_path) == ["False", "1.5"]


def test_pandas_is_not_hidden_where_there_is_an_outside_adapter(tmp_path):
    (package := tmp_path / "outside-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: outside\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[krux.expression]\nfeather = outside:Reader\n")
    # PyArrow takes NaN for null only in what it knows to be a Series.
    program = "import pandas; print(pyarrow.array(pandas.Series([1.5, float('nan')])).null_count)"
    assert printed_after_a_quick_start(program, tmp_path) == ["1"]
