"""One replicate of a hunt of several species, in plain loops, from the twins of their closed loops."""

from tests.twins.truths import straight_line


def allot(need, usual, open_strikes, tonnes, order):
    """Mappings are by species. With no flexibility the order is empty."""
    strikes = {name: min(usual[name], open_strikes[name]) for name in usual}
    for name in order:
        shortfall = need - sum(strikes[one] * tonnes[one] for one in strikes)
        room = open_strikes[name] - strikes[name]
        strikes[name] += max(min(room, shortfall / tonnes[name]), 0)
    return strikes


def run_hunt(hunt, replicates, is_flexible):
    """`hunt` is its file as plain data, and `replicates` has each species' `closed_loop.Replicate`.

    Returns the results of each, with its allotted strikes; and the need of each year.
    """
    tonnes = {name: entry["tonnes_per_strike"] for name, entry in hunt["species"].items()}
    usual_tonnes = sum(entry["usual_strikes"] * tonnes[name] for name, entry in hunt["species"].items())
    cut = hunt["need"] / usual_tonnes if usual_tonnes > hunt["need"] else 1
    first = next(iter(replicates.values()))
    running = {name: replicate.years() for name, replicate in replicates.items()}
    latest = {name: next(years) for name, years in running.items()}
    needs, allotted = [], []
    for year in range(first.start, first.start + first.horizon):
        block = first.block_of(year)
        growth = sum(straight_line(first.plan["need_growth"], one - first.start, 100) for one in block) / len(block)
        usual = {name: entry["usual_strikes"] * cut * growth for name, entry in hunt["species"].items()}
        open_strikes = {name: limit + carried for name, (limit, carried) in latest.items()}
        needs.append(hunt["need"] * growth)
        allotted.append(allot(needs[-1], usual, open_strikes, tonnes, hunt["order"] if is_flexible else []))
        for name, years in running.items():
            try:
                latest[name] = years.send(allotted[-1][name])
            except StopIteration as end:
                latest[name] = end.value
    return {name: found | {"allotted": [one[name] for one in allotted]} for name, found in latest.items()}, needs
