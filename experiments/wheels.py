"""Whether the pinned versions resolve to wheels on other systems. Needs `pip install uv`, and the package index.

python experiments/wheels.py
"""

import os
import re
import subprocess
import sys
from pathlib import Path

SYSTEMS = {
    "Windows, x86-64": "x86_64-pc-windows-msvc",
    "Windows, ARM": "aarch64-pc-windows-msvc",
    "macOS, Apple silicon": "aarch64-apple-darwin",
    "macOS, Intel": "x86_64-apple-darwin",
    "Linux, ARM": "aarch64-manylinux_2_28",
    "Linux, x86-64": "x86_64-manylinux_2_28",
}
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
MACOS = {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
PURE_SOURCE = ("antlr4-python3-runtime", "odfpy")  # published without a wheel, but they need no compiler


def resolve(system: str, python: str) -> str:
    command = [
        sys.executable,
        "-m",
        "uv",
        "pip",
        "compile",
        "pyproject.toml",
        "-c",
        "constraints.txt",
        "--only-binary=:all:",
        "--no-python-downloads",
    ]
    command += [
        f"--python-platform={system}",
        f"--python-version={python}",
        *(f"--no-binary={name}" for name in PURE_SOURCE),
    ]
    found = subprocess.run(
        command, cwd=Path(__file__).parent.parent, env=os.environ | MACOS, capture_output=True, text=True
    )
    if found.returncode:
        print(system, python, found.stderr, file=sys.stderr)
        return "NO"
    return "yes" if re.search("^ray==", found.stdout, re.M) else "yes, without Ray"


if __name__ == "__main__":
    print("| System |", " | ".join(PYTHONS), "|\n|---" + "|---" * len(PYTHONS) + "|")
    for name, system in SYSTEMS.items():
        print(f"| {name} |", " | ".join(resolve(system, python) for python in PYTHONS), "|", flush=True)
