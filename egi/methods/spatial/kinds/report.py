"""What a kind of data shows in a report. It is drawn from the store alone."""

from abc import ABC, abstractmethod

import xarray as xr

from egi.report.parts import Picture, Table
from egi.report.run import Run


class KindReport(ABC):
    @abstractmethod
    def has_data(self, run: Run) -> bool: ...

    @abstractmethod
    def tells_size(self, run: Run) -> bool:
        """Whether the run's data of this kind say how many whales there are, and not only their trend."""

    @abstractmethod
    def data_picture(self, run: Run) -> Picture:
        """The observations alone. It is asked for only if there are some."""

    @abstractmethod
    def fit_picture(self, run: Run) -> Picture | None:
        """The observations with the fit, or None if there is nothing to show."""

    def data_tables(self, run: Run) -> list[Table]:
        return []

    def fit_tables(self, run: Run) -> list[Table]:
        return []

    def series_titles(self, run: Run) -> dict[str, str]:
        """How the label of each of its series of points reads on a page."""
        return {}

    def misfit_details(self, run: Run, residuals: xr.Dataset) -> dict[str, str]:
        """By source, what to add to a warning that the source fits badly: where, and what to do."""
        return {}
