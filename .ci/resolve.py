"""Every Python and platform in docs/install.md can install streamdp from wheels alone.

pip takes the newest release even if that must be compiled, so it is not enough that some set of
wheels fits: it must be the set that is chosen when sources are allowed too.
"""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import NamedTuple

PYTHONS = "3.11", "3.12", "3.13", "3.14"


class Platform(NamedTuple):
    target: str
    macos: str = ""
    pythons: tuple[str, ...] = PYTHONS


PLATFORMS = [
    Platform("x86_64-manylinux_2_28"),
    Platform("aarch64-manylinux_2_28"),
    Platform("aarch64-apple-darwin", "14.0"),
    Platform("x86_64-apple-darwin", "14.0", PYTHONS[:-1]),
    Platform("x86_64-pc-windows-msvc"),
]


def resolve(platform: Platform, python: str, *flags: str) -> set[str]:
    command = [sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", "--quiet", *flags]
    command += ["--no-header", "--no-annotate", "--no-python-downloads"]
    command += ["--python-version", python, "--python-platform", platform.target]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": platform.macos}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise LookupError(done.stderr)
    return set(done.stdout.split())


def problem(platform: Platform, python: str) -> str | None:
    try:
        wheels = resolve(platform, python, "--only-binary", ":all:")
        sources = resolve(platform, python) - wheels
    except LookupError as error:
        return str(error)
    if sources:
        return f"pip would compile {', '.join(sorted(sources))}"
    return None


def main() -> None:
    cases = [(one, python) for one, python in product(PLATFORMS, PYTHONS) if python in one.pythons]
    with ThreadPoolExecutor(4) as pool:
        problems = list(pool.map(lambda case: problem(*case), cases))
    for (platform, python), found in zip(cases, problems, strict=True):
        if found:
            print(f"Python {python} on {platform.target} {platform.macos}: {found}")
    print(f"{problems.count(None)} of {len(cases)} Pythons and platforms resolve to wheels.")
    sys.exit(any(problems))


if __name__ == "__main__":
    main()
