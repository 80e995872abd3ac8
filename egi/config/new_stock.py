"""Write a commented stock file and example tables that run as they are."""

import re
import shutil
from pathlib import Path

from egi.config.locations import SHIPPED
from egi.errors import InputError


def _stock_files(name: str, example: str) -> dict[str, str]:
    """The text of each, by the name of its stock. An example that ships as stocks is copied with all their files."""
    template = SHIPPED / "data" / example / "stock.yaml"
    if template.exists():
        return {name: template.read_text(encoding="utf-8").replace("STOCK_NAME", name)}
    texts = {}
    for file in sorted((SHIPPED / "conf" / "stock").glob(f"{example}*.yaml")):
        with_own_tables = re.sub(r"\$\{shipped:(.*?)\}", r"\1", file.read_text(encoding="utf-8"))
        texts[file.stem.replace(example, name)] = with_own_tables.replace(example, name)
    return texts


def write_new_stock(name: str, kind: str, config_dir: Path) -> list[Path]:
    """Returns the files written. Nothing that exists is overwritten."""
    if not re.fullmatch(r"[^\W\d][\w-]*", name):
        raise InputError(f"--new-stock: '{name}' must start with a letter and hold only letters, digits, _ and -.")
    template = SHIPPED / "data" / f"example_{kind}"
    texts = {config_dir / "stock" / f"{stock}.yaml": text for stock, text in _stock_files(name, template.name).items()}
    tables = config_dir / "stock" / name
    for path in (*texts, tables):
        if path.exists():
            raise InputError(f"--new-stock: {path} exists already, and was left as it is.")
    try:
        tables.mkdir(parents=True)
        written = [Path(shutil.copyfile(table, tables / table.name)) for table in sorted(template.glob("*.csv"))]
        for stock_file, text in texts.items():
            stock_file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"--new-stock: cannot write in {config_dir} ({error.strerror}).") from None
    return [*texts, *written]
