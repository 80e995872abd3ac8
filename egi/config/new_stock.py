"""Write a commented stock file and example tables that run as they are."""

import re
import shutil
from pathlib import Path

from egi.config.locations import SHIPPED
from egi.errors import InputError


def write_new_stock(name: str, kind: str, config_dir: Path) -> list[Path]:
    """Returns the files written. Nothing that exists is overwritten."""
    if not re.fullmatch(r"[^\W\d][\w-]*", name):
        raise InputError(f"--new-stock: '{name}' must start with a letter and hold only letters, digits, _ and -.")
    template = SHIPPED / "data" / f"example_{kind}"
    stock_file = config_dir / "stock" / f"{name}.yaml"
    tables = config_dir / "stock" / name
    for path in (stock_file, tables):
        if path.exists():
            raise InputError(f"--new-stock: {path} exists already, and was left as it is.")
    try:
        tables.mkdir(parents=True)
        written = [Path(shutil.copyfile(table, tables / table.name)) for table in sorted(template.glob("*.csv"))]
        text = (template / "stock.yaml").read_text(encoding="utf-8")
        stock_file.write_text(text.replace("STOCK_NAME", name), encoding="utf-8")
    except OSError as error:
        raise InputError(f"--new-stock: cannot write in {config_dir} ({error.strerror}).") from None
    return [stock_file, *written]
