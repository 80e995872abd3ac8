"""A sweep of Implementations, as one table of trials by variants."""

from typing import Any

from egi.methods.multistock.labels import GRADES
from egi.methods.multistock.report.variants import median_catch, quoted
from egi.report.parts import Section, table_of
from egi.report.run import Run


def trials_by_variants(runs: list[tuple[str, Run]]) -> list[Section]:
    """Of those of the named runs that tested variants."""
    trials = [(name, run["implementation"]) for name, run in runs if "implementation" in run]
    if not trials:
        return []
    verdict_rows = []
    catch_rows = []
    labels_of: dict[str, list[str]] = {}  # by variant
    for name, found in trials:
        verdicts: dict[str, Any] = {"Trial": name}
        catches: dict[str, Any] = {"Trial": name}
        for variant, label, is_in_doubt in zip(
            found.variant.values, found.verdict.values, found.in_doubt.values, strict=True
        ):
            verdicts[str(variant)] = f"{label}?" if is_in_doubt else str(label)
            catches[str(variant)] = median_catch(found, variant)
            labels_of.setdefault(str(variant), []).append(label)
        verdict_rows.append(verdicts)
        catch_rows.append(catches)

    always = [variant for variant, labels in labels_of.items() if labels.count(GRADES[-1]) == len(trials)]
    status = f"Acceptable in every trial: {quoted(always)}." if always else "No variant is acceptable in every trial."
    caption = "Each variant's verdict in each trial. A question mark means that Monte Carlo error leaves it in doubt."
    return [
        Section(
            "Trials by variants",
            text="The trials are not weighted by their plausibility, and their labels are not combined.",
            status=[status],
            headline=[table_of("trials_by_variants", caption, verdict_rows)],
            parts=[table_of("catches_by_trial", "The median yearly catch, without any fixed catches.", catch_rows)],
        )
    ]
