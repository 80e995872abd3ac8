"""What a sex-ratio model takes for granted, and its parameters, in words."""

from egi.report.run import Run

_FORMS = {
    "constant": "each fishery's preference for one sex never changes",
    "influx": "the southern fishery's preference for one sex changes steadily{trend}, and the others' never does",
    "closed": "north and south have the same preference for one sex, while both sexes shift between them{trend}",
    "closed_a": "north and south have the same preference for one sex, while only males shift between them{trend}",
    "closed_b": (
        "north and south have the same preference for one sex, and the south has a fixed share of the females and a"
        " number of males for each that changes{trend}"
    ),
}
_PARAMETERS = {
    "lambda": "selectivity λ",
    "north_share_males": "share of males in the north",
    "north_share_females": "share of females in the north",
    "south_males_per_female": "males per female in the south",
    "south_share_females": "share of females in the south",
}


def _of_the_model(run: Run) -> list[str]:
    model = run.config["model"]
    if model["form"] not in _FORMS:
        return []
    years = run.stock.get("trend_years")
    assumed = _FORMS[model["form"]].format(trend=f" from {years[0]} to {years[1]}" if years else " over time")
    if model.get("by_stratum"):
        assumed = f"each stratum is a population of its own, and that {assumed}"
    return [f"Under model={run.attrs['model']} it is assumed that {assumed}."]


def assumptions(run: Run) -> str:
    """Sentences for the first screen."""
    msyr = (
        f"MSYR is assumed to be {100 * run.config['msyr']:g}%: that is the largest sustainable yearly catch, as a share"
        " of the whales aged 1+ that give it."
    )
    return " ".join([*_of_the_model(run), msyr])


def parameter_title(name: str, trend_years: list[int] | None) -> str:
    """From its name in the store, which may start with its fishery's.

    >>> parameter_title("south: lambda_end", [1987, 2007]), parameter_title("north_share_females", None)
    ('south: selectivity λ in 2007', 'share of females in the north')
    """
    fishery, colon, parameter = name.rpartition(": ")
    when = ""
    for index, end in enumerate(("start", "end")):
        if parameter.endswith(f"_{end}"):
            parameter = parameter.removesuffix(f"_{end}")
            when = f" in {trend_years[index]}" if trend_years else f" at the {end} of the trend"
    return f"{fishery}{colon}{_PARAMETERS.get(parameter, parameter)}{when}"
