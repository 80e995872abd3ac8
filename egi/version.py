"""The release number, and all else about this installation that can change a result's last bits."""

import hashlib
import os
import platform
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import NamedTuple

__version__ = "0.3.0"
NUMERICAL_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite")
_VECTOR_UNITS = ("avx512f", "avx2", "avx", "sve", "neon")


def _release_numbers(release: str) -> list[int]:
    return [int(part) for part in release.split(".")[:3]]


class Correction(NamedTuple):
    """A release that changed some analyses' results, because the earlier ones could be wrong."""

    release: str
    analyses: tuple[str, ...] | None  # None stands for all
    fault: str

    def applies(self, analysis: str, made_by: str) -> bool:
        """Whether the result of that analysis, made by that release, is one that this corrected."""
        is_earlier = _release_numbers(made_by) < _release_numbers(self.release)
        return is_earlier and (self.analyses is None or analysis in self.analyses)


@cache
def fingerprint() -> str:
    """A hash of the source that computes, which tells two builds of one release apart."""
    root = Path(__file__).parent
    digest = hashlib.sha256()
    for parts in sorted(path.relative_to(root).parts for path in root.rglob("*.py")):
        if "report" not in parts:
            digest.update(root.joinpath(*parts).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def processor() -> str:
    """The instruction set and its widest vectors. Processors that share these round alike."""
    from llvmlite import binding

    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:
        features = {}
    machine = platform.machine().lower().replace("amd64", "x86_64").replace("arm64", "aarch64")
    widest = next((unit for unit in _VECTOR_UNITS if features.get(unit)), "")
    vectors = os.environ.get("NUMBA_CPU_NAME") or widest
    return f"{machine} {vectors}".strip()


@cache
def environment() -> dict[str, str]:
    """As a store records it. Rows are mixed only where all of these agree."""
    libraries = ", ".join(f"{name} {version(name)}" for name in NUMERICAL_LIBRARIES)
    return {
        "egi_version": __version__,
        "build": fingerprint(),
        "numerical_libraries": libraries,
        "processor": processor(),
    }


def library_versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in (*NUMERICAL_LIBRARIES, "ray", "xarray", "zarr", "hydra-core", "arviz-stats", "matplotlib"):
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def _differing_keys(there: dict[str, str]) -> list[str]:
    return [key for key, here in environment().items() if there.get(key) != here]


def only_processors_differ(there: dict[str, str]) -> bool:
    return _differing_keys(there) == ["processor"]


def mismatches(there: dict[str, str], mix_processors: bool = False) -> list[str]:
    """How another environment differs from this one, each as 'X there, Y here'."""
    keys = _differing_keys(there)
    if "egi_version" in keys:
        keys = ["egi_version"]  # the rest follows from it
    if mix_processors and "processor" in keys:
        keys.remove("processor")
    labels = {"egi_version": "egi ", "build": "build ", "processor": "processor "}
    return [f"{labels.get(key, '')}{there.get(key, 'unknown')} there, {environment()[key]} here" for key in keys]
