"""Surveys in a report. Their figure also shows the fitted stock where there was no survey."""

import numpy as np
from matplotlib.figure import Figure

from egi.methods.spatial.kinds.counts.report import CountsReport, StoredEstimate
from egi.methods.spatial.report import names
from egi.report.parts import Picture
from egi.report.run import Run
from egi.report.style import BLUE


class SurveysReport(CountsReport):
    remedy = "If their CVs omit some noise, estimate parameters.added_cv."

    def picture(self, run: Run, figure: Figure) -> Picture:
        caption = names.caption(run, "Survey estimates of the whales aged 1 or more.", "Figure 5")
        return Picture("figure_05_surveys", caption, figure)

    def shown_in(self, run: Run, areas: str) -> list[StoredEstimate]:
        """If no survey covered the whole stock, its panel shows the sums of surveys that together did."""
        own = super().shown_in(run, areas)
        all_areas = run["data"].area.values.tolist()
        if own or areas != "+".join(all_areas):
            return own
        surveys = self.estimates(run)
        sums = []
        for year in sorted({one.year for one in surveys}):
            parts = [one for one in surveys if one.year == year]
            covered = [area for one in parts for area in one.area.split("+")]
            if sorted(covered) == sorted(all_areas):
                total = sum(one.estimate for one in parts)
                standard_error = np.hypot.reduce([one.estimate * one.cv for one in parts])
                sums.append(StoredEstimate(year, areas, total, standard_error / total))
        return sums

    def _groups_to_show(self, run: Run) -> list[str]:
        """Those surveyed and each area that was not, from west to east; and then the whole stock."""
        areas = run["data"].area.values.tolist()
        surveyed = self.areas_covered(run)
        seen = {area for group in surveyed for area in group.split("+")}
        unseen = [area for area in areas if area not in seen]
        west_to_east = sorted(surveyed + unseen, key=lambda group: areas.index(group.split("+")[0]))
        return list(dict.fromkeys([*west_to_east, "+".join(areas)]))

    def fit_picture(self, run: Run) -> Picture:
        groups = self._groups_to_show(run)
        figure, axes = self.draw_estimates(run, groups)
        one_plus = run["fit"].abundance.sel(component="one_plus")
        for panel, group in zip(axes, groups, strict=True):
            panel.plot(one_plus.year, one_plus.sel(area=group.split("+")).sum("area"), color=BLUE, label="fit")
            panel.set_ylim(0, None)
        return self.picture(run, figure)
