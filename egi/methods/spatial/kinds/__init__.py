"""The kinds of data that a multi-area stock is fitted to.

Each kind is one folder or module, which holds all that egi knows of it. The model, the diagnostics and the report loop
over `KINDS`. docs/development.md shows how to add one.
"""

from egi.methods.spatial.kinds.calves import Calves
from egi.methods.spatial.kinds.indices import Indices
from egi.methods.spatial.kinds.kind import DataKind
from egi.methods.spatial.kinds.marks import Marks
from egi.methods.spatial.kinds.surveys import Surveys

KINDS: list[type[DataKind]] = [Surveys, Indices, Marks, Calves]
