"""Settings that a selectivity model does not use as the stock file would lead one to think."""

from egi.errors import InputError
from egi.methods.sexratio.model.inputs import Population
from egi.methods.sexratio.model.selectivity import FORMS
from egi.methods.sexratio.model.stock import ModelSettings, SexRatioStock
from egi.tables.table import InputTable, name_key


def require_rising_trend(stock: SexRatioStock, settings: ModelSettings) -> None:
    has_trend = settings.form in FORMS and bool(FORMS[settings.form].roles)
    if has_trend and stock.trend_years and stock.trend_years[0] > stock.trend_years[1]:
        start, end = stock.trend_years
        raise InputError(f"stock.trend_years: {start} is after {end}. Give the earlier year first.")


def _stratum_notes(stock: SexRatioStock, table: InputTable, model_name: str) -> list[str]:
    notes = []
    if stock.fisheries and not stock.stratum_fisheries:
        notes.append(
            f"stock.fisheries has no effect on model={model_name}: each fleet of a stratum is one fishery, and every"
            " sexed whale is fitted, even in rows that stock.fisheries leaves out. To leave rows out, give"
            " stock.stratum_fisheries."
        )
    for name, fishery in stock.stratum_fisheries.items():
        for column in ("fleet", "stratum"):
            wanted = getattr(fishery, column)
            if wanted is not None and all(name_key(row[column]) != name_key(wanted) for row in table.rows):
                notes.append(
                    f"stock.stratum_fisheries.{name} has no effect: {table.path.name} has no {column} '{wanted}'."
                    " Rows in no fishery count as known removals only."
                )
    return notes


def _trend_notes(population: Population, model_name: str) -> list[str]:
    model = population.model
    for block in model.blocks:
        elapsed = block.samples.elapsed
        if block.form.roles and elapsed.min() == elapsed.max():
            return [
                (
                    f"model={model_name} has no trend to fit: stock.trend_years lie wholly before or after the sexed"
                    " catches that the trend is for."
                )
            ]
    return []


def idle_settings(
    stock: SexRatioStock, table: InputTable, settings: ModelSettings, populations: list[Population]
) -> list[str]:
    notes = _stratum_notes(stock, table, settings.name) if settings.by_stratum else []
    for population in populations:
        notes += _trend_notes(population, settings.name)
    return list(dict.fromkeys(notes))
