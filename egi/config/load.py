"""From overrides to checked settings."""

from pathlib import Path
from typing import Any

from egi.config.composer import Composer
from egi.config.locations import GROUPS, options
from egi.config.settings import Analysis, Root, Settings, Trial, checked
from egi.engine.cluster import ClusterSettings
from egi.errors import InputError, suggest
from egi.sexratio.stock import ModelSettings, SexRatioStock
from egi.spatial.stock import Case, SpatialStock, Variant

ANALYSES = {
    "spatial": (
        "assessment",
        "check",
        "fit",
        "sensitivities",
        "profile",
        "mcmc",
        "project",
        "retrospective",
        "diagnostics",
    ),
    "sex_ratio": ("check", "fit", "profile", "limits", "retrospective", "model_free", "trial"),
}
_NOT_FOR = {
    "spatial": ("model", "msyr", "trial", "analysis.K", "analysis.replicates", "analysis.levels"),
    "sex_ratio": ("case", "variant", "analysis.starts", "analysis.level"),
}
_PAPER_VARIANTS = ("published", "appendix")


def _compose(composer: Composer, overrides: dict[str, str]) -> tuple[dict[str, Any], str]:
    """The stock chooses the default variant, model and analysis, so composing can take a second pass."""
    for key in overrides:
        if (top := key.split(".")[0]) not in (*GROUPS, *Root.model_fields):
            raise InputError(f"{key}: no such key. {suggest(top, [*GROUPS, *Root.model_fields])}")
        if key.endswith(".name") and key.count(".") == 1:
            raise InputError(f"{key} cannot be set; choose with {top}=...")
    values, choices = composer.compose(overrides)
    stock = values["stock"]
    kind = stock.get("kind")
    if not isinstance(kind, str) or kind not in ANALYSES:
        raise InputError(f"{composer.file('stock', choices['stock'])}: 'kind' must be spatial or sex_ratio.")
    for key in overrides:
        if any(f"{key}.".startswith(f"{other}.") for other in _NOT_FOR[kind]):
            raise InputError(f"{key} does not apply to stock '{choices['stock']}', which is of the {kind} kind.")
    if kind == "sex_ratio" and choices["analysis"] == "assessment":
        values, choices = composer.compose(overrides | {"analysis": "limits"})
    group, default = ("variant", "appendix") if kind == "spatial" else ("model", "constant")
    if not choices.get(group):
        choices[group] = str(stock.get(f"default_{group}", default))
        values[group] = composer.option(group, choices[group]) | values.get(group, {})
    for group in GROUPS:
        if group != "analysis" and choices.get(group):
            values[group]["name"] = choices[group]
    allowed = (
        composer.option("analysis", choices["analysis"])
        if any(key.startswith("analysis.") for key in overrides)
        else values["analysis"]
    )
    for key in [key for key in values["analysis"] if key not in allowed]:
        known = [name for name in allowed if name != "name"]
        raise InputError(f"analysis.{key}: no such key for analysis={choices['analysis']}. {suggest(key, known)}")
    return values, kind


def _resolve_paths(stock: dict[str, Any], folder: Path, overrides: dict[str, str]) -> None:
    """Paths in a stock file are relative to it, and paths on the command line to the working folder."""
    sections = {"stock.files": stock.get("files"), "stock": stock}
    if isinstance(stock.get("alternatives"), dict):
        sections |= {f"stock.alternatives.{name}": section for name, section in stock["alternatives"].items()}
    for prefix, section in sections.items():
        for key, path in section.items() if isinstance(section, dict) else ():
            if isinstance(path, str) and (prefix != "stock" or key == "published_results"):
                typed = any(f"{prefix}.{key}.".startswith(f"{given}.") for given in overrides if given != "stock")
                section[key] = str((Path.cwd() if typed else folder) / Path(path).expanduser())  # type: ignore[index]


def _spatial(
    composer: Composer, values: dict[str, Any], stock: SpatialStock, analysis: Analysis, problems: list[str]
) -> dict[str, Any]:
    case, variant = (
        checked(Case, values["case"], "case", problems),
        checked(Variant, values["variant"], "variant", problems),
    )
    if problems:
        return {}
    if values["variant"] != composer.option("variant", variant.name):
        variant.name = "custom"
    cases, others = [], []
    if analysis.name in ("assessment", "sensitivities"):
        names = analysis.cases or stock.cases
        cases = [
            checked(Case, composer.option("case", name), f"case {name}", problems)
            for name in names or options("case", composer.config_dirs)
        ]
        if problems:
            return {}
        cases = [one for one in cases if names or _applies(one, stock)]
        cases = [case if one.name == case.name else one for one in cases]
        cases += [] if analysis.cases or case in cases else [case]
    if analysis.name == "assessment" and stock.published_results:
        others = [Variant(**composer.option("variant", name)) for name in _PAPER_VARIANTS if name != variant.name]
    for one in [case, *cases]:
        if one.alternative and one.alternative not in stock.alternatives:
            problems.append(
                f"case={one.name} needs stock.alternatives.{one.alternative}, which '{stock.name}' does not have."
            )
    return {"case": case, "variant": variant, "cases": cases, "other_variants": others}


def _applies(case: Case, stock: SpatialStock) -> bool:
    about_marks = not case.use_marks or case.mark_loss is not None or case.mark_detection is not None
    about_areas = case.movement_by_sex or case.estimate_all_movements or case.density == "total"
    lacks_table = case.alternative is not None and case.alternative not in stock.alternatives
    return not (
        case.sample_all_movements
        or lacks_table
        or (about_marks and not stock.files.marks)
        or (about_areas and len(stock.areas) == 1)
    )


def _sex_ratio(composer: Composer, values: dict[str, Any], analysis: str, problems: list[str]) -> dict[str, Any]:
    sections: dict[str, Any] = {"model": checked(ModelSettings, values["model"], "model", problems)}
    if ("trial" in values and "name" not in values["trial"]) or (analysis == "trial" and "trial" not in values):
        raise InputError(f"Choose a trial with trial=... {suggest('', options('trial', composer.config_dirs))}")
    if analysis == "trial":
        sections["trial"] = trial = checked(Trial, values["trial"], "trial", problems)
        if not problems:
            if trial.true_model not in (models := options("model", composer.config_dirs)):
                raise InputError(
                    f"trial.true_model={trial.true_model}: no such model. {suggest(trial.true_model, models)}"
                )
            sections["true_model"] = checked(
                ModelSettings, composer.option("model", trial.true_model), "model", problems
            )
    return sections


def load_settings(composer: Composer, overrides: dict[str, str]) -> Settings:
    values, kind = _compose(composer, overrides)
    name, stock_name = values["analysis"].get("name"), values["stock"]["name"]
    if name not in ANALYSES[kind]:
        raise InputError(
            f"analysis={name} is not for stock '{stock_name}', of the {kind} kind. {suggest('', ANALYSES[kind])}"
        )
    stock_file = composer.file("stock", stock_name)
    _resolve_paths(values["stock"], stock_file.parent, overrides)
    problems: list[str] = []
    stock: Any = checked(SpatialStock if kind == "spatial" else SexRatioStock, values["stock"], "stock", problems)
    if not any(key.startswith("stock.") for key in overrides):
        problems = [f"{stock_file}: {problem}" for problem in problems]
    root = checked(Root, {key: value for key, value in values.items() if key not in GROUPS}, "", problems)
    applicable = {key: value for key, value in values["analysis"].items() if f"analysis.{key}" not in _NOT_FOR[kind]}
    analysis = checked(Analysis, applicable, "analysis", problems)
    cluster = checked(ClusterSettings, values["cluster"], "cluster", problems)
    sections = (
        _spatial(composer, values, stock, analysis, problems)
        if kind == "spatial"
        else _sex_ratio(composer, values, name, problems)
    )
    if not problems and cluster.address and cluster.mode != "attach":
        problems.append("cluster.address needs cluster=attach.")
    if problems:
        raise InputError(*problems)
    msyr = root.msyr if kind == "sex_ratio" else None
    return Settings(stock, analysis, cluster, root.seed, root.out, frozenset(overrides), msyr=msyr, **sections)
