"""`analysis=implementation`: condition once, project every management variant, and judge each."""

import hashlib

import numpy as np

from egi.compiled.lanes import WIDTH
from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import Column, Job, Task
from egi.engine.labels import FRACTION, WHALES
from egi.engine.work import Results, Work
from egi.errors import InputError, suggest
from egi.inference.checks import quantile_error
from egi.methods.management import door
from egi.methods.multistock.analyses import conditioning
from egi.methods.multistock.analyses.futures import EQUIVALENT_COLUMNS, FUTURE_COLUMNS, VariantTrial
from egi.methods.multistock.labels import CLEAR_ERRORS, GRADES, STATISTICS, axes
from egi.methods.multistock.model import variants
from egi.methods.multistock.model.verdict import LowPoints, grades
from egi.methods.multistock.variant_study import VariantStudy
from egi.schema import Several

QUANTILES = np.array([0.05, 0.5, 0.95])
_PERIODS = {"all_years": slice(None), "first_ten": slice(10), "last_ten": slice(-10, None)}


class ImplementationSettings(conditioning.ConditioningSettings):
    """The keys of `conf/analysis/implementation.yaml`, which explains them."""

    variants: Several[str] | None
    survey_noise: bool


def _chosen_variants(study: VariantStudy, settings: ImplementationSettings) -> list[str]:
    known = list(study.stock.management.variants)
    if not known:
        raise InputError(f"stock.management.variants: stock '{study.stock.name}' has no variant to test.")
    for name in settings.variants or []:
        if name not in known:
            raise InputError(f"analysis.variants: the stock file has no variant '{name}'. {suggest(name, known)}")
    return settings.variants or known


def check(study: VariantStudy, settings: ImplementationSettings) -> Size:
    """Raises InputError for whatever would stop the run; returns the disk and memory that it needs."""
    names = _chosen_variants(study, settings)
    variants.check_variants(study.model, study.records, names)
    series = len(study.model.stocks) + len(study.model.areas)
    trajectory_bytes = 8 * settings.replicates * len(names) * (study.stock.management.horizon + 1) * series
    return Size(disk=2 * trajectory_bytes, memory=3 * trajectory_bytes).plus(conditioning.check(study, settings))


def _axes(trial: VariantTrial) -> Group:
    years = trial.records.next_year + np.arange(trial.model.stock.management.horizon + 1)
    group = axes(
        variant=trial.variants,
        replicate=len(trial.sets),
        stock=trial.model.stocks,
        area=trial.model.areas,
        year=years[:-1],
        census_year=years,
        statistic=STATISTICS,
        tuning=list(door.TUNINGS),
    )
    group.attrs["synthetic_data"] = 1
    return group


def _job(trial: VariantTrial, group: str, title: str, task: Task, columns: dict[str, Column]) -> Job:
    return Job(
        group=group,
        title=title,
        dim="replicate",
        rows=len(trial.sets),
        task=task,
        columns=columns,
        axes=_axes(trial),
        rows_per_unit=WIDTH,
        depends_on=hashlib.sha256(trial.sets.tobytes()).hexdigest(),
    )


def _add_with_error(group: Group, name: str, dims: str, points: LowPoints, meaning: str, units: str) -> None:
    group.add(name, dims, points.value, meaning, units)
    group.add(f"{name}_error", dims, points.error, f"Monte Carlo standard error of {name}", units)


def _add_quantiles(group: Group, name: str, dims: str, values: np.ndarray, meaning: str, units: str) -> None:
    """Of `values[replicate, ...]`."""
    points = LowPoints(np.quantile(values, QUANTILES, axis=0), quantile_error(values, QUANTILES))
    _add_with_error(group, f"{name}_quantile", f"quantile {dims}", points, f"quantile of: {meaning}", units)


def _add_futures(group: Group, trial: VariantTrial, futures: Results) -> None:
    for name, column in FUTURE_COLUMNS.items():
        values = futures[name]
        if name != "depletion":
            dims = str(column.dims).replace("variant", "variant replicate")
            group.add(name, dims, values.swapaxes(0, 1), column.long_name, column.units)
        if name in (*STATISTICS, "depletion"):
            _add_quantiles(group, name, str(column.dims), values, column.long_name, FRACTION)

    fixed = variants.fixed_catches(trial.model)
    group.add("fixed_catch", "area", fixed, "whales caught each year in every variant", WHALES)
    under_limits = np.maximum(futures["catch"] - fixed, 0).sum(axis=3)  # [replicate, variant, year]
    means = np.stack([under_limits[..., years].mean(axis=2) for years in _PERIODS.values()], axis=-1)
    _add_quantiles(group, "mean_catch", "variant period", means, "mean yearly catch, without the fixed ones", WHALES)


def _add_verdict(group: Group, futures: Results, equivalents: Results, is_exact: bool) -> None:
    points = LowPoints.of(np.stack([futures[name] for name in STATISTICS], axis=-1))
    thresholds = LowPoints.of(equivalents["performance"])
    if is_exact:
        points.error[:] = 0
        thresholds.error[:] = 0
    _add_with_error(group, "five_percent_point", "variant stock statistic", points, "5% point", FRACTION)
    meaning = "5% point of the Catch Limit Algorithm on the equivalent single stock"
    _add_with_error(group, "threshold", "stock statistic tuning", thresholds, meaning, FRACTION)

    words = np.array(GRADES)
    found = grades(points, thresholds)
    group.add("statistic_verdict", "variant stock statistic", words[found.by_statistic], "label of the 5% point")
    group.add("stock_verdict", "variant stock", words[found.by_stock], "the better of the stock's two labels")
    group.add("verdict", "variant", words[found.by_variant], "label of the variant's worst stock")
    worst = grades(points, thresholds, -CLEAR_ERRORS)
    best = grades(points, thresholds, CLEAR_ERRORS)
    within = f"within {CLEAR_ERRORS:g} Monte Carlo errors"
    group.add("verdict_at_worst", "variant", words[worst.by_variant], f"the worst label {within}")
    group.add("verdict_at_best", "variant", words[best.by_variant], f"the best label {within}")
    meaning = f"whether another label is {within}"
    group.add("in_doubt", "variant", worst.by_variant != best.by_variant, meaning)
    group.add("stock_in_doubt", "variant stock", worst.by_stock != best.by_stock, meaning)


def _summary(trial: VariantTrial, futures: Results, equivalents: Results) -> Group:
    group = _axes(trial)
    group.variables |= axes(quantile=QUANTILES, period=list(_PERIODS)).variables
    is_exact = not (trial.survey_noise or trial.model.is_free.any() or trial.procedure.rule == "own")
    _add_futures(group, trial, futures)
    _add_verdict(group, futures, equivalents, is_exact)
    incomplete = [
        one for name in trial.variants for one in variants.incomplete_totals(trial.model, trial.records, name)
    ]
    group.attrs |= {
        "deterministic": int(is_exact),
        "estimated_parameters": int(trial.model.is_free.sum()),
        "incomplete_totals": list(dict.fromkeys(incomplete)),
    }
    return group


def run(study: VariantStudy, settings: ImplementationSettings, work: Work) -> None:
    """Write `/implementation`, after conditioning the model."""
    sets = conditioning.bootstrap_sets(study, settings, work)
    trial = VariantTrial(
        model=study.model,
        records=study.records,
        sets=np.ascontiguousarray(sets),
        procedure=study.procedure,
        variants=_chosen_variants(study, settings),
        seed=study.seed,
        survey_noise=settings.survey_noise,
    )
    title = f"Variants under {study.procedure.name} (synthetic)"
    of_variants = door.watched(_job(trial, "futures", title, trial.futures, FUTURE_COLUMNS), [study.procedure], work)
    title = "Equivalent single stocks (synthetic)"
    of_equivalents = _job(trial, "equivalent_stocks", title, trial.equivalents, EQUIVALENT_COLUMNS)
    futures, equivalents = work.together(lambda: work.complete(of_variants), lambda: work.complete(of_equivalents))
    work.write("implementation", _summary(trial, futures, equivalents))
