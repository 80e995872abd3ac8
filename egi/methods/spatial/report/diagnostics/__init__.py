"""The sections of the checks that a review panel asks for."""

from egi.methods.spatial.report.diagnostics.jittered_starts import jitter
from egi.methods.spatial.report.diagnostics.peels import retrospective
from egi.methods.spatial.report.diagnostics.predictions import hindcast, predictive
from egi.methods.spatial.report.diagnostics.synthetic_refits import self_test

__all__ = ["hindcast", "jitter", "predictive", "retrospective", "self_test"]
