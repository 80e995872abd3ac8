"""Label a fit of the multi-area model."""

import itertools

import numpy as np

from egi.engine.group import Group
from egi.engine.labels import FRACTION, PER_YEAR, WHALES
from egi.inference.fitting import on_bound
from egi.inference.optimise import Minimum
from egi.inference.uncertainty import uncertainty
from egi.methods.spatial.analyses.misfit import misfit_chances
from egi.methods.spatial.labels import SEXES, axes
from egi.methods.spatial.model.model import Outputs, SpatialModel, with_total
from egi.methods.spatial.model.parameters import FAMILIES
from egi.methods.spatial.model.sustainable import growth_rate_of, r_of, sustainable_yield
from egi.methods.spatial.process.model import integrates_errors


def area_labels(model: SpatialModel) -> list[str]:
    return [*model.stock.areas, "total"]


def natural_parameters(model: SpatialModel, sets: np.ndarray, dims: str = "", K: np.ndarray | None = None) -> Group:
    """Parameter sets (last axis) under the model's own names. `dims` names the other axes. `K` is any that is known."""
    areas = model.stock.areas
    shape = sets.shape[:-1]
    flat = sets.reshape(-1, sets.shape[-1])
    vectors = (model.vectors(flat) if K is None else model.unsolved_vectors(flat)).reshape(*shape, -1)
    boundaries = [f"{west}|{east}" for west, east in itertools.pairwise(areas)]
    group = axes(area=areas, boundary=boundaries, sex=SEXES)

    def add(name: str, further_dims: str, values: np.ndarray, family_name: str = "") -> None:
        family = FAMILIES[family_name or name]
        group.add(name, f"{dims} {further_dims}", values, family.meaning, family.units)

    add("K", "area", model.K(vectors) if K is None else K)
    eastward = vectors[..., model.layout.eastward].reshape(*shape, len(SEXES), len(boundaries))
    add("eastward", "boundary sex", eastward.swapaxes(-1, -2))
    if not model.sizes:
        add("abundance", "area", sets[..., : len(areas)])
    for i, parameter in enumerate(model.parameters):
        if parameter.family not in ("K", "abundance", "eastward"):
            add(parameter.name, "", sets[..., i], parameter.family)
    if "msyl" in model.names:
        add("density_exponent", "", model.scalar(vectors, "density_exponent"))
    if "process_variance" in model.names:
        add("process_sd", "", np.sqrt(group["process_variance"]))
    if "r" in model.names:
        add("growth_rate", "", growth_rate_of(group["r"], group["natural_mortality"], model.structure))
    elif not model.structure.logistic:
        add("r", "", r_of(group["growth_rate"], group["natural_mortality"], model.structure))
    return group


def _add_abundance(group: Group, model: SpatialModel, outputs: Outputs) -> None:
    K = group["K"]
    # `area` has a total, for abundance. K has none, so that its sum over areas is right.
    group.add("K", "area", np.append(K, np.nan), "pristine number of recruited whales", WHALES)
    group.add("total_K", "", K.sum(), "pristine number of recruited whales in all areas", WHALES)
    abundance = with_total(outputs.abundance[0])
    pristine = with_total(outputs.pristine[0])
    current = abundance[model.current_year - model.stock.first_year]
    group.add("abundance", "year area component", abundance, "abundance at the start of the year", WHALES)
    group.add("depletion", "area component", current / pristine, "current abundance over pristine", FRACTION)


def _add_likelihood(group: Group, model: SpatialModel, values: np.ndarray, nll: np.ndarray) -> None:
    aic = 2 * nll.sum() + 2 * len(model.estimated)
    chances = misfit_chances(model, values)
    group.add("nll", "source", nll, "negative log-likelihood", FRACTION)
    group.add("aic", "", aic, "Akaike's information criterion", FRACTION)
    group.add("misfit_p", "source", chances, "chance of so bad a fit, allowing for the number of tests", FRACTION)


def _add_yield(group: Group, model: SpatialModel, values: np.ndarray) -> None:
    (vector,) = model.vectors(values[None])
    productivity = float(group["growth_rate" if model.structure.logistic else "r"])
    mortality = float(model.scalar(vector, "natural_mortality"))
    exponent = float(model.scalar(vector, "density_exponent"))
    found = sustainable_yield(productivity, mortality, exponent, model.structure)
    msy = np.nan_to_num(found.msyr * found.msyl * group["total_K"])
    group.add("msyr", "", found.msyr, "maximum sustainable yield over the recruits that give it", PER_YEAR)
    group.add("msyr_one_plus", "", found.msyr_one_plus, "maximum sustainable yield over ages 1+", PER_YEAR)
    if "msyl" not in model.names:  # the parameter stands even where a stock that cannot grow has no yield
        group.add("msyl", "", found.msyl, "recruits at maximum sustainable yield, over K", FRACTION)
    group.add("msy", "", msy, "maximum sustainable yield", "whales/year")


def _add_bounds(group: Group, model: SpatialModel, best: Minimum) -> None:
    rate = len(model.stock.areas)  # r or the growth rate is the parameter after the areas' sizes
    at_bounds = np.array([best.x, best.x])
    at_bounds[:, rate] = model.parameters[rate].lower, model.parameters[rate].upper
    growth = natural_parameters(model, at_bounds, "end")["growth_rate"]
    upper = [float(parameter.upper) for parameter in model.parameters]
    group.add("growth_rate_bounds", "end", growth, "greatest growth rate at the bounds of its parameter", PER_YEAR)
    group.add("upper_bound", "parameter", upper, "largest value allowed")
    group.add("on_bound", "parameter", on_bound(model, best.x), "whether the estimate is on a bound")


def _add_estimates(group: Group, model: SpatialModel, best: Minimum) -> None:
    doubt = uncertainty(model, best)
    errors = np.sqrt(doubt.covariance.diagonal())
    if not doubt.hessian_ok and not doubt.unidentified.any():
        errors[:] = np.nan
    correlation = doubt.covariance / np.outer(errors, errors)
    is_estimated = [parameter.value is None for parameter in model.parameters]
    group.add("estimate", "parameter", best.x, "estimate, or fixed value")
    group.add("estimated", "parameter", is_estimated, "whether it is estimated")
    group.add("standard_error", "parameter", errors, "standard error from the Hessian")
    group.add("correlation", "parameter other_parameter", correlation, "correlation of estimates", FRACTION)
    group.add("unidentified", "parameter", doubt.unidentified, "whether the data leave the parameter undetermined")
    group.add("converged", "", best.converged, "whether the fit converged, to an optimum that other searches reached")
    group.add("on_edge", "", best.on_edge, "whether the optimum is on the edge of what is feasible")
    group.add("hessian_ok", "", doubt.hessian_ok, "whether the Hessian exists and is positive definite")


def describe_fit(model: SpatialModel, best: Minimum) -> Group:
    """The store's `/fit`, but for how the search went."""
    group = natural_parameters(model, best.x)
    labels = axes(
        area=area_labels(model),
        year=model.years,
        component=model.components,
        source=model.sources,
        end=["lower", "upper"],
        parameter=model.names,
        other_parameter=model.names,
    )
    group.variables |= labels.variables
    group.attrs = {"variant": model.variant.name, "current_year": model.current_year}

    outputs = model.run(best.x[None])
    _add_abundance(group, model, outputs)
    _add_likelihood(group, model, best.x, outputs.nll[0])
    if integrates_errors(model):
        group.add(
            "process_error",
            "year",
            model.likeliest_errors(best.x),
            "likeliest error ε, from that year to the next",
            FRACTION,
        )
    _add_yield(group, model, best.x)
    _add_bounds(group, model, best)
    _add_estimates(group, model, best)
    return group
