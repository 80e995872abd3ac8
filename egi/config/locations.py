"""Where the shipped `conf/` and `data/` are, and which options a configuration group has."""

from collections.abc import Sequence
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
# A wheel carries both folders inside the package; a checkout has them beside it.
SHIPPED = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent


def groups() -> list[str]:
    return sorted(folder.name for folder in (SHIPPED / "conf").iterdir() if folder.is_dir())


def documents(folder: Path) -> dict[str, Path]:
    """Its YAML files, by name."""
    paths = sorted(folder.glob("*.yml")) + sorted(folder.glob("*.yaml"))
    return {path.stem: path for path in paths}


def options(group: str, config_dirs: Sequence[Path] = ()) -> dict[str, Path]:
    """Each option's file. The user's folders come before the shipped one."""
    found: dict[str, Path] = {}
    for folder in (*config_dirs, SHIPPED / "conf"):
        for name, path in documents(folder / group).items():
            found.setdefault(name, path)
    return found


def examples() -> list[str]:
    """What --new-stock can copy."""
    return sorted(folder.name.removeprefix("example_") for folder in (SHIPPED / "data").glob("example_*"))
