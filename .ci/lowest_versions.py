"""Print a pip constraint that pins each lower bound of pyproject.toml, and that of CMake, to the bound."""

import re
import sys
import tomllib
from pathlib import Path


def pinned(requirement: str) -> str:
    if not (bound := re.fullmatch(r"([\w.-]+)>=([\d.]+)(,[^;]*)?(;.*)?", requirement)):
        sys.exit(f"pyproject.toml: write {requirement!r} as NAME>=VERSION, so that its bound can be tested.")
    return f"{bound[1]}=={bound[2]}{bound[4] or ''}"


def main(root: Path) -> None:
    settings = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))
    extras = settings["project"]["optional-dependencies"]
    test_tools = extras.pop("test")
    requirements = [
        *settings["build-system"]["requires"],
        *settings["project"]["dependencies"],
        *(each for extra in extras.values() for each in extra),
        *(each for each in test_tools if ">=" in each),
    ]
    print(*map(pinned, requirements), sep="\n")
    cmake = (root / "CMakeLists.txt").read_text(encoding="utf-8")
    print(f"cmake=={re.findall(r'cmake_minimum_required.VERSION ([0-9.]+)', cmake)[0]}.*")


if __name__ == "__main__":
    main(Path(__file__).parent.parent)
