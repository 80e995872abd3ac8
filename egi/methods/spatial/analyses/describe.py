"""Label a fit of the multi-area model."""

import itertools

import numpy as np

from egi.engine.group import Group
from egi.engine.labels import FRACTION, PER_YEAR, WHALES
from egi.inference.fitting import on_bound
from egi.inference.optimise import Minimum
from egi.inference.uncertainty import uncertainty
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.misfit import misfit_chances
from egi.methods.spatial.model.model import SpatialModel, with_total
from egi.methods.spatial.model.parameters import FAMILIES, SEXES
from egi.methods.spatial.model.simulation import expectations
from egi.methods.spatial.model.state import FIRST_K
from egi.methods.spatial.model.sustainable import growth_rate_of, r_of, sustainable_yield


def area_labels(model: SpatialModel) -> list[str]:
    return [*model.stock.areas, "total"]


def natural_parameters(model: SpatialModel, sets: np.ndarray, dims: str = "") -> Group:
    """Parameter sets (last axis) under the model's own names. `dims` names the other axes."""
    areas, count, shape = model.stock.areas, len(model.stock.areas), sets.shape[:-1]
    vectors = model.vectors(sets.reshape(-1, sets.shape[-1])).reshape(*shape, -1)
    group = axes(area=areas, boundary=[f"{west}|{east}" for west, east in itertools.pairwise(areas)], sex=SEXES)

    def add(name: str, further_dims: str, values: np.ndarray, family: str = "") -> None:
        group.add(name, f"{dims} {further_dims}", values, *FAMILIES[family or name][:2])

    add("K", "area", model.K(vectors))
    eastward = vectors[..., FIRST_K + count : FIRST_K + 3 * count - 2].reshape(*shape, 2, count - 1)
    add("eastward", "boundary sex", eastward.swapaxes(-1, -2))
    if not model.sizes:
        add("abundance", "area", sets[..., :count])
    for i, parameter in enumerate(model.parameters[count:], count):
        if parameter.family != "eastward":
            add(parameter.name, "", sets[..., i], parameter.family)
    if "r" in model.names:
        add("growth_rate", "", growth_rate_of(group["r"], group["natural_mortality"], model.structure))
    elif not model.structure.logistic:
        add("r", "", r_of(group["growth_rate"], group["natural_mortality"], model.structure))
    return group


def _add_yield(group: Group, model: SpatialModel, values: np.ndarray) -> None:
    (vector,), productivity = model.vectors(values[None]), group["growth_rate" if model.structure.logistic else "r"]
    mortality, exponent = (float(model.scalar(vector, name)) for name in ("natural_mortality", "density_exponent"))
    found = sustainable_yield(float(productivity), mortality, exponent, model.structure)
    group.add("msyr", "", found.msyr, "maximum sustainable yield over the recruits that give it", PER_YEAR)
    group.add("msyr_one_plus", "", found.msyr_one_plus, "maximum sustainable yield over ages 1+", PER_YEAR)
    group.add("msyl", "", found.msyl, "recruits at maximum sustainable yield, over K", FRACTION)
    msy = np.nan_to_num(found.msyr * found.msyl * group["total_K"])
    group.add("msy", "", msy, "maximum sustainable yield", "whales/year")


def _growth_at_bounds(model: SpatialModel, values: np.ndarray) -> np.ndarray:
    sets, i = np.array([values, values]), len(model.stock.areas)
    sets[:, i] = model.parameters[i].lower, model.parameters[i].upper
    return natural_parameters(model, sets, "end")["growth_rate"]


def describe_fit(model: SpatialModel, best: Minimum) -> Group:
    outputs, doubt = model.run(best.x[None]), uncertainty(model, best)
    group = natural_parameters(model, best.x)
    K = group["K"]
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
    # `area` has a total, for abundance. K has none, so that its sum over areas is right.
    group.add("K", "area", np.append(K, np.nan), "pristine number of recruited whales", WHALES)
    group.add("total_K", "", K.sum(), "pristine number of recruited whales in all areas", WHALES)
    group.attrs = {"variant": model.variant.name, "current_year": model.current_year}

    abundance, pristine = with_total(outputs.abundance[0]), with_total(outputs.pristine[0])
    current = abundance[model.current_year - model.stock.first_year]
    group.add("abundance", "year area component", abundance, "abundance at the start of the year", WHALES)
    group.add("depletion", "area component", current / pristine, "current abundance over pristine", FRACTION)
    group.add("nll", "source", outputs.nll[0], "negative log-likelihood", FRACTION)
    group.add("aic", "", 2 * outputs.nll.sum() + 2 * len(model.estimated), "Akaike's information criterion", FRACTION)
    chances = misfit_chances(model, expectations(model, best.x[None])[0])
    group.add("misfit_p", "source", chances, "chance of so bad a fit, allowing for the number of tests", FRACTION)
    _add_yield(group, model, best.x)

    errors = np.sqrt(doubt.covariance.diagonal())
    errors[:] = errors if doubt.hessian_ok or doubt.unidentified.any() else np.nan
    correlation = doubt.covariance / np.outer(errors, errors)
    group.add("estimate", "parameter", best.x, "estimate, or fixed value")
    group.add("standard_error", "parameter", errors, "standard error from the Hessian")
    group.add("correlation", "parameter other_parameter", correlation, "correlation of estimates", FRACTION)
    group.add("estimated", "parameter", [p.value is None for p in model.parameters], "whether it is estimated")
    group.add(
        "growth_rate_bounds",
        "end",
        _growth_at_bounds(model, best.x),
        "greatest growth rate at the bounds of its parameter",
        PER_YEAR,
    )
    group.add("upper_bound", "parameter", [float(p.upper) for p in model.parameters], "largest value allowed")
    group.add("on_bound", "parameter", on_bound(model, best.x), "whether the estimate is on a bound")
    group.add("unidentified", "parameter", doubt.unidentified, "whether the data leave the parameter undetermined")
    group.add("converged", "", best.converged, "whether the fit converged, to an optimum that other searches reached")
    group.add("on_edge", "", best.on_edge, "whether the optimum is on the edge of what is feasible")
    return group.add("hessian_ok", "", doubt.hessian_ok, "whether the Hessian exists and is positive definite")
