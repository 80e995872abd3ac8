"""Start a private Ray without the Python processes that serve its dashboard, its autoscaler and its logs.

egi uses none of them, and loading them takes longer than all the rest of Ray's start. Ray has no setting for this.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


@contextmanager
def only_what_actors_need(ray: Any) -> Iterator[None]:
    """A context in which to call `ray.init`."""
    with ExitStack() as undo:

        def replace(owner: Any, name: str, function: Any) -> None:
            undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, function)

        for step in ("start_monitor", "start_api_server", "start_log_monitor"):
            replace(ray._private.node.Node, step, lambda node, **options: None)
        # A node must have its dashboard agent, but runs a minimal one if it is told that libraries are missing.
        replace(ray._private.utils, "get_dashboard_dependency_error", lambda: ImportError("not wanted"))
        yield
