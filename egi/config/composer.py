"""Hydra's part: compose `conf/` and the user's own folders, with overrides, into plain data.

Hydra is shown one temporary folder, in which the user's files have been read as data and take the place of shipped
ones. `@hydra.main` is not used because it would choose the output folder.
"""

import copy
import json
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf
from omegaconf.basecontainer import BaseContainer
from omegaconf.errors import OmegaConfBaseException

from egi.config.documents import ConfigDocument, read_document, refuse_outside_values
from egi.config.locations import SHIPPED, documents, groups, options
from egi.config.values import parse_value
from egi.errors import InputError, suggest

Functions = dict[tuple[str, str], Callable[..., Any]]
"""A caller's functions that stand as options, by their group and their name."""


@contextmanager
def _own_resolvers() -> Iterator[None]:
    """Hydra and egi both register resolvers with OmegaConf, which has one table of them for the whole process."""
    theirs = dict(BaseContainer._resolvers)
    try:
        yield
    finally:
        BaseContainer._resolvers.clear()
        BaseContainer._resolvers.update(theirs)


@contextmanager
def _own_hydra(folder: Path) -> Iterator[None]:
    """A caller that uses Hydra too gets its own back afterwards."""
    their_version = VersionBase.instance().getbase()
    theirs = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with warnings.catch_warnings(action="ignore"), initialize_config_dir(str(folder), version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = theirs
        VersionBase.instance().version_base = their_version


@contextmanager
def _explaining() -> Iterator[None]:
    """Turn the libraries' errors into one short message."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, OSError, RecursionError) as error:
        cause = f" ({str(error.__cause__).splitlines()[0]})" if error.__cause__ else ""
        reason = " ".join(str(error).split("\n\n")[0].split())
        raise InputError(f"The configuration cannot be composed: {reason}{cause}") from None


def _check_stock_file(path: Path, document: ConfigDocument) -> None:
    """A stock file is passed around, so reading one must run no code and reveal nothing of this machine."""
    refuse_outside_values(path, document.values, "stock")
    chooses_one = "procedure" in document.package_line or "procedure" in str(document.values.get("defaults"))
    sets_one = bool(document.package_line) and "procedure" in document.values
    if chooses_one or sets_one:
        raise InputError(f"{path}: a stock file cannot choose or set a procedure, since that can name code.")


class Composer:
    """A group is a folder of `conf/`, such as `stock`. An option is one of its files."""

    def __init__(self, config_dirs: Sequence[Path], functions: Functions | None = None) -> None:
        for folder in config_dirs:
            if not folder.is_dir():
                raise InputError(f"--config-dir: {folder} is not a folder.")
        self.config_dirs = [folder.resolve() for folder in config_dirs]
        self.groups = groups()
        self.functions = functions or {}
        self._started = datetime.now()
        self._composed: dict[tuple, DictConfig] = {}
        self._unreadable: list[InputError] = []
        self._folder = Path(tempfile.mkdtemp(prefix="egi-conf-"))
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self._fill_folder()

    def _fill_folder(self) -> None:
        """With the shipped files, then the user's over them, and then an empty file for each function."""
        shutil.copytree(SHIPPED / "conf", self._folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
        for copied in (self._folder, *self._folder.iterdir()):
            copied.chmod(0o700)  # an installation may be read-only
        for folder in reversed(self.config_dirs):
            for group in ("", *self.groups):
                for name, path in documents(folder / group).items():
                    self._adopt(path, group, name)
        for group, name in self.functions:
            (self._folder / group / f"{name}.yaml").write_text("{}")

    def _adopt(self, path: Path, group: str, name: str) -> None:
        """A file that cannot be read is a mistake only if it is used.

        In its place goes one that asks for a file that is not there. If Hydra then misses that, the mistake is told.
        """
        try:
            document = read_document(path, keep_text=group == "stock")
            if group == "stock":
                _check_stock_file(path, document)
        except InputError as error:
            document = ConfigDocument({"defaults": [f"/unreadable/{len(self._unreadable)}"]})
            self._unreadable.append(error)
        target = self._folder / group / f"{name}.yaml"
        target.parent.mkdir(exist_ok=True)
        target.write_text(document.package_line + _as_yaml(document.values), encoding="utf-8")

    def names(self, group: str) -> list[str]:
        functions = [name for its_group, name in self.functions if its_group == group]
        return [*options(group, self.config_dirs), *functions]

    def file(self, group: str, name: str) -> Path:
        if (group, name) in self.functions:
            return self._folder / group / f"{name}.yaml"
        found = options(group, self.config_dirs)
        if name not in found:
            message = f"{group}={name}: no such {group}. {suggest(name, found)}"
            if group == "stock" and not self.config_dirs:
                message += " For a stock of your own, name its folder of settings with --config-dir."
            raise InputError(message)
        return found[name]

    def _ask_hydra(self, config_name: str, choices: dict[str, str]) -> DictConfig:
        arguments = [f"{group}={json.dumps(name, ensure_ascii=False)}" for group, name in choices.items()]
        elsewhere = [f"file://{folder.as_posix()}" for folder in self.config_dirs]
        arguments.append(f"hydra.searchpath={json.dumps(elsewhere, ensure_ascii=False)}")
        with _explaining(), _own_hydra(self._folder):
            try:
                return compose(config_name, arguments, return_hydra_config=True)
            except HydraException as error:
                for number, cause in enumerate(self._unreadable):
                    if f"unreadable/{number}'" in str(error):
                        raise cause from None
                raise

    def _with_choices(self, config_name: str, choices: dict[str, str]) -> DictConfig:
        """Hydra is slow, so the runs of a sweep that make the same choices share its answer."""
        key = (config_name, *choices.items())
        if key not in self._composed:
            self._composed[key] = self._ask_hydra(config_name, choices)
        return copy.deepcopy(self._composed[key])

    @_own_resolvers()
    def compose(self, overrides: dict[str, str], config_name: str = "config") -> tuple[dict[str, Any], dict[str, Any]]:
        """The composed values, and the option chosen in each group. `group=null` leaves a group at its default."""
        chosen = {key: name.strip("'\"") for key, name in overrides.items() if key in self.groups and name != "null"}
        for group, name in chosen.items():
            self.file(group, name)  # raises InputError if there is no such option
        config = self._with_choices(config_name, chosen)
        choices = dict(config.hydra.runtime.choices)
        OmegaConf.register_new_resolver("shipped", lambda path: str(SHIPPED / "data" / path), replace=True)
        OmegaConf.register_new_resolver("now", self._started.strftime, replace=True)
        with _explaining():
            config = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
            stock = config.get("stock")
            if isinstance(stock, DictConfig) and choices.get("stock"):
                refuse_outside_values(self.file("stock", choices["stock"]), OmegaConf.to_container(stock), "stock")
            # Hydra would refuse an unknown key with less help than the check of the settings gives, and would take
            # `out` for a group if a configuration folder held a folder of that name.
            for key, text in overrides.items():
                if key not in self.groups:
                    value = parse_value(text, keep_text=key.startswith("stock.") or key == "out")
                    OmegaConf.update(config, key, value, force_add=True)
            values = OmegaConf.to_container(config, resolve=True)
        assert isinstance(values, dict)
        return {str(key): value for key, value in values.items()}, choices

    def option(self, group: str, name: str) -> dict[str, Any]:
        """One option of a group, on its own."""
        values = read_document(self.file(group, name), keep_text=group == "stock").values
        if "defaults" in values or "${" in str(values):
            composed, _ = self.compose({}, f"{group}/{name}")
            values = composed[group]
        return values | {"name": name}


class _Dumper(yaml.SafeDumper):
    """Quotes all text, since Hydra's reader would take a bare 1e5 for a number."""


_Dumper.add_representer(str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, '"'))


def _as_yaml(values: dict[str, Any]) -> str:
    return yaml.dump(values, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
