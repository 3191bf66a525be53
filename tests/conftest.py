"""Fixtures that every test may use."""

import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import outside_tools
import pytest
from hypothesis import HealthCheck, settings

# Many tests start a process, and the README installs without byte code. Each would compile NumPy anew.
sys.dont_write_bytecode = False
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# The tests run side by side, so threads of BLAS would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

GEUVADIS_ARCHIVE = Path("/usr/share/doc/qtltools/examples/examples.tar.xz")
GEUVADIS_FILES = ["genotypes.chr22.vcf.gz", "genes.50percent.chr22.bed.gz", "genes.covariates.pc50.txt.gz"]


@pytest.fixture(scope="session")
def tool():
    """Find an outside program by name, or skip the test if it is missing or doesn't work."""
    return outside_tools.program


@pytest.fixture(scope="session")
def rscript():
    """Find an Rscript that can load the named R package, or skip the test."""
    return outside_tools.rscript


@pytest.fixture(autouse=True)
def _no_figure_outlives_its_test():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def test_data():
    return Path(__file__).parent.parent / "test_data"


@pytest.fixture(scope="session")
def validation_data():
    return outside_tools.validation_data()


@pytest.fixture(scope="session")
def geuvadis(tool, pytestconfig):
    """A folder with the GEUVADIS chromosome 22 files, and their PLINK form under the prefix `plink`."""
    if not GEUVADIS_ARCHIVE.exists():
        outside_tools.unavailable("Debian's qtltools-example is not installed")
    folder = pytestconfig.cache.mkdir("geuvadis") / "chr22"
    if not folder.exists():
        private = folder.with_name(f"unpacking-{os.getpid()}")
        private.mkdir()
        with tarfile.open(GEUVADIS_ARCHIVE) as archive:
            for member in archive:
                name = Path(member.name).name
                if name.removesuffix(".tbi") in GEUVADIS_FILES:
                    (private / name).write_bytes(archive.extractfile(member).read())
        command = [tool("plink2"), "--vcf", GEUVADIS_FILES[0], "--make-bed", "--out", "plink"]
        subprocess.run(command, cwd=private, check=True, capture_output=True)
        try:
            private.rename(folder)
        except OSError:  # Another test process was quicker.
            shutil.rmtree(private)
    return folder


@pytest.fixture
def krux(capsys):
    """Run the command in this process. Gives `.returncode`, which it checks, `.stdout` and `.stderr`."""
    from krux_engine.cli.main import main

    def run(*arguments, check=True):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        done = subprocess.CompletedProcess(arguments, status, *capsys.readouterr())
        assert not check or status == 0, done.stderr
        return done

    return run
