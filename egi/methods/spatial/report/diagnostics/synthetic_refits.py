"""The self-test: whether fits to synthetic data find the values that those data were simulated from."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from egi.methods.spatial.report import names
from egi.notices import Notice, minor, serious
from egi.report.parts import Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import VERMILION, histogram, legend, panels

_BEARING_ON_ADVICE = {"depletion": "current depletion", "r": "r", "growth_rate": "the growth rate"}


class _Bias(NamedTuple):
    parameter: str
    truth: float
    bias: float
    error: float

    @property
    def could_sway_advice(self) -> bool:
        """Beyond Monte Carlo doubt, and large."""
        large = 0.015 if self.parameter == "depletion" else 0.25 * self.truth + 0.005
        return abs(self.bias) > max(3 * self.error, large)

    def __str__(self) -> str:
        size = number(abs(self.bias), 3, self.error)
        direction = "high" if self.bias >= 0 else "low"
        return f"{_BEARING_ON_ADVICE[self.parameter]} {size} too {direction} (the truth is {self.truth:.3f})"


def _biases(test: xr.Dataset) -> list[_Bias]:
    biases = []
    for name in _BEARING_ON_ADVICE:
        if name in test.parameter:
            one = test.sel(parameter=name)
            biases.append(_Bias(name, float(one.truth), float(one.bias), float(one.bias_error)))
    return biases


def _bias_warnings(biases: list[_Bias]) -> list[Notice]:
    large = [one for one in biases if one.could_sway_advice]
    if not large:
        return []
    effect = "too hopeful" if any(one.bias > 0 for one in large) else "too cautious"
    message = (
        f"The maximum-likelihood estimate is biased: on synthetic data it puts {' and '.join(map(str, large))}."
        f" Advice that rests on it may be {effect}. Base advice on the posterior."
    )
    parameters = [one.parameter for one in large]
    return [serious("estimator_bias", message, parameters=parameters, biases=[one.bias for one in large])]


def _coverage_warnings(run: Run, test: xr.Dataset) -> list[Notice]:
    level = test.attrs["level"]
    error = np.sqrt(level * (1 - level) / test.sizes["replicate"])
    too_narrow = test.parameter.values[test.coverage.values < level - 3 * error].tolist()
    if not too_narrow:
        return []
    message = (
        f"The 95% profile intervals are too narrow for {names.listed(run, too_narrow)}: on synthetic data they hold the"
        " truth less often than they should. Take them as the least that is uncertain."
    )
    if run.config["variant"]["surveys_count_double"]:
        message += " Counting the surveys double narrows them."
    notice = serious if "depletion" in too_narrow else minor
    return [notice("narrow_intervals", message, parameters=too_narrow)]


def _table(run: Run, test: xr.Dataset) -> Table:
    rows = []
    for name in test.parameter.values:
        one = test.sel(parameter=name)
        bias = number(one.bias, 0 if one.truth >= 100 else 4, one.bias_error)
        rows.append([names.parameter(run, name), number(one.truth), bias, number(one.coverage, 3, one.coverage_error)])
    caption = (
        "In the synthetic data sets: the mean estimate less the truth, and the share of 95% intervals that hold it."
    )
    return Table("self_test", caption, ["Parameter", "Truth", "Bias", "Coverage"], rows)


def _picture(run: Run, test: xr.Dataset) -> Picture:
    titles = [names.parameter(run, name) for name in test.parameter.values]
    figure, axes = panels(titles, "", "Synthetic data sets", columns=4, height=1.3)
    for panel, name in zip(axes, test.parameter.values, strict=True):
        one = test.sel(parameter=name)
        histogram(panel, one.estimate.values, 25, label="estimates")
        panel.axvline(float(one.truth), color=VERMILION, label="truth")
        panel.set_xlabel(names.unit(name))
    legend(figure)
    return Picture("self_test", "Estimates from the synthetic data sets.", figure)


def self_test(run: Run) -> Section:
    test = run["self_test"]
    count = test.sizes["replicate"]
    failed = int((test.converged == 0).sum())
    biases = _biases(test)
    section = Section(
        "Self-test",
        f"{count} synthetic data sets were simulated from the fit and refitted. {names.failures(failed)}",
        status=[f"On synthetic data simulated from it, the fit on average puts {' and '.join(map(str, biases))}."],
        warnings=[*_bias_warnings(biases), *_coverage_warnings(run, test)],
        parts=[_table(run, test), _picture(run, test)],
        is_detail=run.attrs["analysis"] == "assessment",
    )
    if failed > 0.05 * count:
        message = (
            f"In the self-test, a fit did not converge for {failed} of {count} synthetic data sets, so its bias and"
            " coverage are in doubt. The data may be too few for so many estimated parameters: fix some."
        )
        section.warnings.append(serious("failed_fits", message, of="self_test", failed=failed))
    return section
