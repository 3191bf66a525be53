"""A tool that is missing or half installed skips its tests, except where KRUX_REQUIRE_ALL insists on it."""

import outside_tools
import pytest


@pytest.fixture(params=["", "1"], ids=["skipped", "required"])
def outcome(request, monkeypatch):
    """Checks that a call skips or fails the test, whichever is due. A skip let through would hide a fault."""
    monkeypatch.setenv("KRUX_REQUIRE_ALL", request.param)

    def check(call, reason):
        with pytest.raises((pytest.fail.Exception, pytest.skip.Exception), match=reason) as caught:
            call()
        assert caught.type is (pytest.fail if request.param else pytest.skip).Exception

    return check


@pytest.mark.parametrize("script", [None, "#!/bin/sh\nexit 127\n", "#!/no/such/python\n"])
def test_a_program_that_is_missing_or_does_not_run(outcome, tmp_path, monkeypatch, script):
    monkeypatch.setenv("PATH", str(tmp_path))
    if script:
        (tmp_path / "plink2").write_text(script)
        (tmp_path / "plink2").chmod(0o755)
    outcome(lambda: outside_tools.program("plink2"), "--version fails" if script else "not installed")


def test_r_without_a_package(rscript, outcome):
    outcome(lambda: rscript("noSuchPackage"), "noSuchPackage|Rscript is not installed")


def test_half_of_the_validation_data(outcome, tmp_path, monkeypatch):
    monkeypatch.setenv("KRUX_VALIDATION_DATA", str(tmp_path))
    (tmp_path / "yeast").mkdir()
    outcome(outside_tools.validation_data, "matrix-eqtl")
