"""Each species of a hunt as a run of its own, so that a single stock's sections and warnings serve it too."""

from dataclasses import replace

from egi.methods.management.report import cautions, limit, words
from egi.methods.management.report.stock import STOCK_PAGE
from egi.methods.multispecies.labels import group_of
from egi.notices import Notice, minor, serious, unusable
from egi.report.inputs import input_tables
from egi.report.parts import Picture, Section, Table, number
from egi.report.run import Run

OWN_ALLOCATION = "The sharing of the need among species is egi's own, and not one that the IWC has adopted."


def names(run: Run) -> list[str]:
    return list(run.config["species_names"])


def run_of(run: Run, species: str) -> Run:
    own = run.under(group_of(species))
    own.attrs = own.attrs | own["settings"].attrs
    return own


def flexibility_in_words(run: Run) -> str:
    """A sentence on what flexibility means in this run."""
    if "procedure" in run.attrs:
        return f"With flexibility, your function {run.attrs['procedure']} shares the need within the limits."
    order = ", then ".join(run.stock["order"])
    return f"With flexibility, a shortfall goes to {order}, as far as each one's own limit allows."


def said_of(species: str, notice: Notice) -> Notice:
    """With the keys that a hunt's file has."""
    message = notice.message.replace("analysis.managed", f"stock.species.{species}.managed")
    return replace(notice, message=f"Species {species}: {message}", figures={**notice.figures, "species": species})


def _about_the_trial(own: Run) -> list[Notice]:
    facts = own["trial"].attrs
    survey_year = facts.get("first_limit_survey_year")
    warnings = cautions.about_the_evidence(own, facts, facts["first_limit_year"], survey_year, bool(facts["cascaded"]))
    if own.config["analysis"]["posterior"] and not facts["posterior_converged"]:
        message = "Its stored posterior HAS NOT CONVERGED, so do not use these results. Sample it with more draws."
        warnings.append(unusable("not_converged", message))
    return warnings


def _about_the_stock(own: Run) -> list[Notice]:
    warnings = [serious("stock_note", own.stock["note"])] if own.stock["note"] else []
    multiplier = own.stock["future_catch"].get("multiplier")
    if multiplier not in (None, 1):
        message = (
            "Its stock file has a future_catch.multiplier, so each strike here kills more than one whale. Read its"
            " strikes as whales landed, with tonnes_per_strike the yield of one; or remove the multiplier."
        )
        warnings.append(serious("strikes_multiplied", message))
    return warnings


def _usual_beyond_need(run: Run) -> list[Notice]:
    tonnes = sum(entry["usual_strikes"] * entry["tonnes_per_strike"] for entry in run.stock["species"].values())
    need = run.stock["need"]
    if tonnes <= need * (1 + 1e-9):
        return []
    message = (
        f"The usual strikes make {number(tonnes, 1)} tonnes, which is more than the need of {number(need, 1)}, so all"
        " of them are cut in the same proportion."
    )
    return [minor("usual_beyond_need", message, tonnes=tonnes, need=need)]


def _stocks_named_twice(run: Run) -> list[Notice]:
    species_of: dict[str, list[str]] = {}  # by stock
    for name in names(run):
        species_of.setdefault(run.stock["species"][name]["stock"], []).append(name)
    warnings = []
    for stock, species in species_of.items():
        if len(species) > 1:
            message = (
                f"Species {words.listed(species)} name the same stock, {stock}. Each is given a population and a limit"
                " of its own, so if they are really the same whales, the limits are too high. Then list the stock once."
            )
            warnings.append(serious("stock_named_twice", message, stock=stock))
    return warnings


def _settings(run: Run) -> Table:
    rows = []
    for name in names(run):
        entry = run.stock["species"][name]
        amounts = number(entry["tonnes_per_strike"], 2), number(entry["usual_strikes"], 1)
        rule = words.rule(run_of(run, name))
        rows.append([name, entry["stock"], rule, *amounts])
    headings = ["Species", "Stock", "Rule", "Tonnes per strike", "Usual strikes"]
    caption = f"The hunt, whose need is {run.stock['need']:g} tonnes a year today."
    return Table("species", caption, headings, rows, in_terminal=run.attrs["analysis"] == "check")


def _named_for(species: str, part: Table | Picture) -> Table | Picture:
    name = f"{species}_{part.name}"
    caption = f"Species {species}. {part.caption}"
    if isinstance(part, Picture):
        for panel in part.figure.axes:
            panel.set_title(f"{species}: {panel.get_title().lower()}")
        return part._replace(name=name, caption=caption)
    return replace(part, name=name, caption=caption)


def each_species(run: Run) -> Section:
    """The hunt's settings, and what each stock's own page would say of its inputs, its posterior and its limit."""
    about_the_hunt = [*_stocks_named_twice(run), *_usual_beyond_need(run)]
    section = Section("The species", warnings=about_the_hunt, parts=[_settings(run)], is_detail=True)
    for name in names(run):
        own = run_of(run, name)
        shown = [input_tables(own)]
        if "catch_limit" in own:
            shown.insert(0, limit.catch_limit(own))
        others = [build(own) for group, build in STOCK_PAGE.sections if group in own]
        warnings = _about_the_stock(own)
        if "trial" in own:
            warnings += _about_the_trial(own)
        for one in (*shown, *others):
            warnings += one.warnings
        section.warnings += [said_of(name, notice) for notice in warnings]
        sentences = words.uptake(run.stock["species"][name]) + [line for one in others for line in one.status]
        if sentences:
            section.status.append(f"Species {name}: {' '.join(sentences)}")
        section.parts += [_named_for(name, part) for one in shown for part in (*one.headline, *one.parts)]
    return section
