"""Kill a run with SIGKILL at random moments, and check what it leaves each time."""

import io
import random
import shutil
import time
from collections import Counter
from contextlib import redirect_stderr
from pathlib import Path

from split_runs import start, wait_for

from krux_engine import Result, pool
from krux_engine.cli.main import main
from krux_io.errors import ResultError


def rows(path):
    """As text, in which NaN equals NaN."""
    return repr(Result(path).to_arrow().to_pydict())


def kill_trial(arguments, folder, *, kills, part_count, seed):
    """Returns how often each state of affairs was found after a kill."""
    moments, found = random.Random(seed), Counter()
    earlier, out = folder / "earlier.h5", folder / "runs" / "out.h5"
    work_folder = Path(f"{out}.parts")
    out.parent.mkdir()

    def run(*more):
        """Returns the process once it has begun to write, since a kill before that shows nothing."""
        process = start([*arguments, "--out", out, *more], part_count)
        wait_for(lambda: any(work_folder.glob("unfinished-*")) or out.exists() > bool(more), process)
        return process

    with run() as process:
        began = time.monotonic()
        assert process.wait() == 0, process.stderr.read()
    seconds, expected = time.monotonic() - began, rows(out)
    _in_this_process(*arguments, "--seed", 5, "--out", earlier)
    assert rows(earlier) != expected

    for trial in range(kills):
        out.unlink()
        if replaces := trial % 2:
            shutil.copy(earlier, out)
        force = ["--force"] * replaces
        with run(*force) as process:
            time.sleep(moments.uniform(0, seconds))
            process.kill()
        is_new = out.exists() and out.read_bytes() != earlier.read_bytes()
        assert rows(out) == expected if is_new else out.exists() == replaces
        for leftover in work_folder.glob("*"):
            _require_refused_or_right(leftover, expected)
        finished = len(list(work_folder.glob("part-*")))
        found["the whole result" if is_new else "finished parts" if finished else "no finished part"] += 1

        said = _in_this_process(*arguments, "--out", out, "--resume", *force)
        assert "damaged" not in said, said
        assert is_new or ("Resuming" in said) == bool(finished), said
        assert rows(out) == expected and list(out.parent.iterdir()) == [out]
    return found


def _in_this_process(*arguments):
    with redirect_stderr(io.StringIO()) as said:
        assert main([str(each) for each in arguments]) == 0, said.getvalue()
    return said.getvalue()


def _require_refused_or_right(path, expected):
    """A kill just before the last rename leaves the true result under another name."""
    for use in Result, pool:
        try:
            result = use(path)
        except ResultError:
            continue
        assert rows(result.path) == expected
