"""Settings that a selectivity model does not use as the stock file would lead one to think."""

from egi.errors import InputError
from egi.methods.sexratio.model.catch_table import NAME_COLUMNS, has_name
from egi.methods.sexratio.model.inputs import Population
from egi.methods.sexratio.model.selectivity import FORMS
from egi.methods.sexratio.model.stock import ModelSettings, SexRatioStock
from egi.notices import Notice, serious
from egi.tables.table import InputTable


def require_rising_trend(stock: SexRatioStock, settings: ModelSettings) -> None:
    """Raise InputError if the model has a trend, and its years are given in the wrong order."""
    has_trend = settings.form in FORMS and bool(FORMS[settings.form].roles)
    if not (has_trend and stock.trend_years):
        return
    start, end = stock.trend_years
    if start > end:
        raise InputError(f"stock.trend_years: {start} is after {end}. Give the earlier year first.")


def _stratum_notes(stock: SexRatioStock, table: InputTable, model_name: str) -> list[Notice]:
    notes = []
    if stock.fisheries and not stock.stratum_fisheries:
        message = (
            f"stock.fisheries has no effect on model={model_name}: each fleet of a stratum is one fishery, and every"
            " sexed whale is fitted, even in rows that stock.fisheries leaves out. To leave rows out, give"
            " stock.stratum_fisheries."
        )
        notes.append(serious("setting_without_effect", message, key="stock.fisheries"))
    for name, fishery in stock.stratum_fisheries.items():
        for column in NAME_COLUMNS:
            wanted = getattr(fishery, column)
            if wanted is not None and not has_name(table.rows, column, wanted):
                message = (
                    f"stock.stratum_fisheries.{name} has no effect: {table.path.name} has no {column} '{wanted}'."
                    " The sex ratio of rows in no fishery is not fitted, so check the spelling."
                )
                notes.append(serious("setting_without_effect", message, key=f"stock.stratum_fisheries.{name}"))
    return notes


def _trend_misses_the_data(population: Population) -> bool:
    for block in population.model.blocks:
        elapsed = block.samples.elapsed
        if block.form.roles and elapsed.min() == elapsed.max():
            return True
    return False


def unused_settings(
    stock: SexRatioStock, table: InputTable, settings: ModelSettings, populations: list[Population]
) -> list[Notice]:
    """A warning on each setting that has no effect under this model."""
    notes = []
    if settings.by_stratum:
        notes += _stratum_notes(stock, table, settings.name)
    if any(_trend_misses_the_data(population) for population in populations):
        message = (
            f"model={settings.name} has no trend to fit: stock.trend_years lie wholly before or after the sexed"
            " catches that the trend is for. The results allow for no change in selectivity, so check those years."
        )
        notes.append(serious("setting_without_effect", message, key="stock.trend_years"))
    return notes
