"""Earlier releases, taken from this checkout's history, to be timed beside it."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from tests.support import ROOT

COMMITS = {"0.1.0": "29e4e84", "0.2.0": "f61684d"}
NOW = "now"


@cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


@cache
def checkout(release: str) -> Path:
    """The folder of a release's files, or this checkout for NOW."""
    if release == NOW:
        return ROOT
    archive = subprocess.run(["git", "archive", COMMITS[release]], cwd=ROOT, capture_output=True, check=True).stdout
    folder = Path(_folder().name, release)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def python(release: str, *arguments: object) -> str:
    """Run Python in that release's checkout, and return what it printed."""
    root = checkout(release)
    line = [sys.executable, *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(root)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # a user's Python does not read the source afresh for each run
    ran = subprocess.run(line, cwd=root, env=environment, capture_output=True, text=True)
    if ran.returncode:
        raise RuntimeError(ran.stderr)
    return ran.stdout


def printed_by(release: str, code: str, *arguments: object) -> Any:
    """Run the code with that release, and return the JSON of the last line that it printed."""
    return json.loads(python(release, "-c", code, *arguments).splitlines()[-1])
