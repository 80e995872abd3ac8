"""Areas as tables name them: one area, several joined by '+', or 'all'."""

import numpy as np

from egi.errors import suggest
from egi.methods.spatial.model.stock import SpatialStock
from egi.tables.table import InputColumn, InputTable, name_key


def area_column(stock: SpatialStock) -> InputColumn:
    """A stock of one area may leave the column out."""
    only_area = stock.areas[0] if len(stock.areas) == 1 else None
    known = (*stock.areas, *stock.area_titles.values())
    return InputColumn("area", "name", ("areas", "area/s", "region"), default=only_area, known=known)


def area_indices(label: str, stock: SpatialStock) -> list[int]:
    """The areas that a label such as 'north+south' or 'all' covers. Raises ValueError for an unknown one."""
    if name_key(label) in ("all", "total"):
        return list(range(len(stock.areas)))
    by_title = {name_key(stock.area_titles.get(area, area)): k for k, area in enumerate(stock.areas)}
    by_name = {name_key(area): k for k, area in enumerate(stock.areas)}
    index = by_title | by_name
    parts = label.split("+")
    for part in parts:
        if name_key(part) not in index:
            raise ValueError(f"unknown area '{part.strip()}'. {suggest(part.strip(), stock.areas)}")
    return sorted({index[name_key(part)] for part in parts})


def settle_areas(table: InputTable, column: str, stock: SpatialStock, allow_groups: bool) -> None:
    """Rewrite a column of areas in the stock file's own names and order, or complain of it."""
    for row in table.rows:
        if column in table.filtered_by and len(stock.areas) == 1:  # whatever rows were chosen are of the one area
            row[column] = stock.areas[0]
        try:
            indices = area_indices(row[column], stock)
        except ValueError as error:
            table.complain(row, column, str(error))
            continue
        is_group = len(indices) > 1 or name_key(row[column]) == "total"
        if is_group and not allow_groups:
            table.complain(row, column, f"'{row[column]}' is not a single area")
        else:
            row[column] = "+".join(stock.areas[k] for k in indices)


def coverage(labels: list[str], stock: SpatialStock) -> np.ndarray:
    """By [label, area], whether the label covers the area."""
    covered = np.zeros((len(labels), len(stock.areas)), bool)
    for i, label in enumerate(labels):
        covered[i, area_indices(label, stock)] = True
    return covered


def coverage_labels(covered: np.ndarray, stock: SpatialStock) -> np.ndarray:
    """The inverse of `coverage`."""
    areas = np.array(stock.areas)
    return np.array(["+".join(areas[row]) for row in covered], str)
