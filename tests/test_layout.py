"""Which package may import which, and what a scan may load."""

import ast
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
NO_FILES = ("krux_io.model", "krux_io.errors", "krux_io.concurrency")


def imports_of(package):
    for path in (ROOT / package.replace(".", "/")).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("package", "allowed"),
    [
        ("krux_io", ("krux_io",)),
        ("krux_engine.kernel", ("krux_engine.kernel", *NO_FILES)),
        ("krux_engine.stats", ("krux_engine.stats", "krux_engine.kernel", *NO_FILES)),
        (
            "krux_engine.pipeline",
            (
                "krux_engine.pipeline",
                "krux_engine.stats",
                "krux_engine.kernel",
                "krux_engine.__version__",
                "krux_io",
            ),
        ),
    ],
)
def test_imports_go_one_way(package, allowed):
    ours = {name for name in imports_of(package) if name.startswith("krux")}
    assert ours and [name for name in ours if not name.startswith(allowed)] == []


@pytest.mark.parametrize("package", ["krux_io", "krux_engine", "krux_engine.plots"])
def test_every_public_name_is_there_and_in_the_docs(package):
    module = import_module(package)
    docs = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").rglob("*.md"))
    assert [name for name in module.__all__ if getattr(module, name) is None or name not in docs] == []


@pytest.mark.parametrize("genotypes", ["cohort.bed", "cohort.vcf.gz"])
def test_a_scan_loads_no_slow_library(test_data, tmp_path, genotypes):
    program = "import sys; from krux_engine.cli.main import main; assert main() == 0; print(*sys.modules)"
    inputs = "--genotypes", test_data / genotypes, "--expression", test_data / "expression.bed.gz"
    command = [sys.executable, "-c", program, "cis", *inputs, "--out", tmp_path / "r.h5"]
    loaded = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()
    assert "h5py" in loaded and {"scipy", "pandas", "matplotlib", "pyarrow.compute"}.isdisjoint(loaded)
