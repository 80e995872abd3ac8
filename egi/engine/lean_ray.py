"""Start a private Ray without the five Python processes that serve its dashboard, autoscaler, logs and environments.

egi uses none of them, and loading them takes longer than all the rest of Ray's start. Ray has no setting for this.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_UNUSED_STEPS = ("start_monitor", "start_api_server", "start_log_monitor")  # methods of Ray's class Node
_AGENT_OPTIONS = ("--dashboard_agent_command", "--runtime_env_agent_command")
# A node must have two agents, and ends if one does. This stand-in only waits for the node to end.
_IDLE_AGENT = subprocess.list2cmdline([sys.executable, "-IS", "-c", "import sys; sys.stdin.read()"])
_NO_PORT = -1
_CLOSED_PORT = 9  # on loopback; it is never called, since no actor asks for an environment of its own


def _with_idle_agents(command: list[str]) -> list[str]:
    words = []
    for word in command:
        option = word.partition("=")[0]
        words.append(f"{option}={_IDLE_AGENT}" if option in _AGENT_OPTIONS else word)
    return words


def _announce_ports(ray: Any, node: Any) -> None:
    """The node waits for each agent to write its ports to a file."""
    names = ray._raylet
    ports = {
        names.METRICS_AGENT_PORT_NAME: _NO_PORT,
        names.METRICS_EXPORT_PORT_NAME: _NO_PORT,
        names.DASHBOARD_AGENT_LISTEN_PORT_NAME: _NO_PORT,
        names.RUNTIME_ENV_AGENT_PORT_NAME: _CLOSED_PORT,
    }
    for name, port in ports.items():
        ray._raylet.persist_port(node._session_dir, node._node_id, name, port)


@contextmanager
def only_what_actors_need(ray: Any) -> Iterator[None]:
    """A context in which to call `ray.init`."""
    node_class = ray._private.node.Node
    services = ray._private.services
    usual_start_raylet = node_class.start_raylet
    usual_start_process = services.start_ray_process

    def start_raylet(node: Any, *arguments: Any, **options: Any) -> None:
        _announce_ports(ray, node)
        usual_start_raylet(node, *arguments, **options)

    def start_process(command: list[str], *arguments: Any, **options: Any) -> Any:
        return usual_start_process(_with_idle_agents(command), *arguments, **options)

    with ExitStack() as undo:

        def replace(owner: Any, name: str, function: Any) -> None:
            undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, function)

        for step in _UNUSED_STEPS:
            replace(node_class, step, lambda node, **options: None)
        replace(node_class, "start_raylet", start_raylet)
        replace(services, "start_ray_process", start_process)
        yield
