"""What the future catches of a page mean, and what is doubtful about the catches on record."""

from egi.notices import Notice, serious
from egi.report.run import Run
from egi.tables.table import name_key

_MOST_YEARS_MISSING = 4  # a catch table is often a few years behind


def _future_multiplier(run: Run) -> float | str | None:
    return run.stock.get("future_catch", {}).get("multiplier")


def meaning_of_future_catches(run: Run) -> str:
    """A sentence for any table of risks or catches."""
    multiplier = _future_multiplier(run)
    if multiplier == "past":
        return "Future catches are whales landed, and each kills as many as one of the latest past catches did."
    if multiplier not in (None, 1):
        return f"Future catches are whales landed, and each kills {multiplier:g}."
    return "A catch here includes any whales struck and lost."


def _has_past_multiplier(run: Run) -> bool:
    for name, entry in run.stock.get("parameters", {}).items():
        is_just_one = entry.get("value") == 1 and not entry.get("prior")
        if name_key(name).startswith("catch_multiplier") and not is_just_one:
            return True
    return False


def is_only_the_past_multiplied(run: Run) -> bool:
    """If so, a future catch cannot be read as whales landed."""
    return _has_past_multiplier(run) and _future_multiplier(run) is None


def _last_year_on_record(run: Run) -> int | None:
    alternative = run.config["case"].get("alternative")
    for table in (f"inputs/{alternative}.catches", "inputs/catches"):
        if table in run and "year" in run[table]:
            return int(run[table]["year"].max())
    return None


def catch_warnings(run: Run) -> list[Notice]:
    """For any page that gives advice on future catches."""
    warnings = []
    if is_only_the_past_multiplied(run):
        message = (
            "Past catches are multiplied (catch_multiplier) but future ones are not, so a future catch or limit here"
            " means whales killed, and a hunt that landed that many would kill more. To read them as whales landed,"
            " set stock.future_catch.multiplier to past, or to a number."
        )
        warnings.append(serious("future_catch_not_multiplied", message))
    last_on_record = _last_year_on_record(run)
    last_year = run.stock["last_year"]
    if last_on_record is not None and last_year - 1 - last_on_record > _MOST_YEARS_MISSING:
        message = (
            f"The catch table stops in {last_on_record}, {last_year - last_on_record} years before last_year, and"
            " those years are taken to have had no catch. If whales were taken, the advice leaves them out: add them."
            f" If none were, a row with a catch of 0 in {last_year - 1} says so."
        )
        warnings.append(serious("catches_stop_early", message, last_on_record=last_on_record))
    return warnings
