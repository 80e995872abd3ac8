"""The command line. Heavy imports wait until there is work to do, so that `--help` is quick."""

import argparse
import gc
import re
import signal
import sys
import textwrap
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from egi.config.locations import SHIPPED, examples, groups, options
from egi.errors import EgiError, InputError, command_line
from egi.methods import USUAL_EXAMPLE
from egi.version import __version__

_DESCRIBED = ("analysis", "stock", "cluster")


def _catalogue(config_dirs: Sequence[Path]) -> str:
    lines = []
    for group in _DESCRIBED:
        lines.append(f"{group}=")
        for name, path in options(group, config_dirs).items():
            first = path.read_text(encoding="utf-8-sig", errors="replace").partition("\n")[0]
            lines.append(
                f"  {name:<15} {first.lstrip('# ') if first.startswith('#') and '@package' not in first else ''}"
            )
    for group in [group for group in groups() if group not in _DESCRIBED]:
        lines += [
            f"{group}=",
            textwrap.fill(", ".join(options(group, config_dirs)), 100, initial_indent="  ", subsequent_indent="  "),
        ]
    return "\n".join(lines)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python run.py" if Path(sys.argv[0]).name == "run.py" else "egi",
        description="Whale stock assessment by maximum likelihood, MCMC and simulation.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
    )
    parser.add_argument("overrides", nargs="*", metavar="key=value", help="settings, in Hydra's override grammar")
    parser.add_argument("-h", "--help", action="store_true", help="show this")
    parser.add_argument("-m", "--multirun", action="store_true", help="run every combination of the values listed")
    parser.add_argument(
        "-cd",
        "--config-dir",
        action="append",
        type=Path,
        default=[],
        metavar="DIR",
        help="a folder with your own stock/ or other groups",
    )
    parser.add_argument("-c", "--cfg", action="store_true", help="print the settings and stop")
    parser.add_argument("--new-stock", metavar="NAME", help="write a commented stock file and example tables")
    parser.add_argument("--kind", choices=examples(), default=USUAL_EXAMPLE, help="of the new stock")
    parser.add_argument("--export", nargs=2, type=Path, metavar=("FOLDER", "FILE.nc"), help="write a run as netCDF-4")
    parser.add_argument("--version", action="version", version=f"egi {__version__}")
    return parser


def _act(arguments: argparse.Namespace, prog: str) -> None:
    if arguments.new_stock:
        from egi.config.new_stock import write_new_stock

        folder = (arguments.config_dir or [Path("my_conf")])[0]
        command = f"{prog} --config-dir {command_line(str(folder))} stock={arguments.new_stock}"
        print("Wrote", *write_new_stock(arguments.new_stock, arguments.kind, folder), sep="\n  ")
        print(f"The tables are synthetic examples. Next:\n  {command} analysis=check\n  {command}")
        return
    if arguments.export:
        from egi.export import export

        if arguments.overrides:
            raise InputError(
                f"--export takes a finished folder and a file name, and no settings: {arguments.overrides[0]}"
            )
        export(*(path.expanduser() for path in arguments.export))
        print(f"Wrote {arguments.export[1]}")
        return
    from egi.plan import load_plans
    from egi.runner import run_all

    runs = load_plans(arguments.overrides, arguments.config_dir, arguments.multirun)
    if arguments.cfg:
        import yaml

        print(yaml.safe_dump_all([plan.resolved() for plan in runs], sort_keys=False, allow_unicode=True), end="")
        return
    with closing(run_all(runs, arguments.multirun)) as outcomes:
        for number, outcome in enumerate(outcomes, 1):
            if arguments.multirun and number <= len(runs):
                print(f"Run {number} of {len(runs)} is in {outcome.folder}", flush=True)
            else:
                print(
                    f"{outcome.summary}\nResults: {outcome.folder}\nReport:  {outcome.folder / 'report.html'}",
                    flush=True,
                )


def main(argv: Sequence[str] | None = None) -> int:
    parser, given = _parser(), list(sys.argv[1:] if argv is None else argv)
    # Hydra's own flag takes the word `job`.
    words = [
        re.sub("^--cfg=job$", "--cfg", word)
        for i, word in enumerate(given)
        if word != "job" or given[i - 1] not in ("-c", "--cfg")
    ]
    arguments = parser.parse_intermixed_args(words)
    if arguments.help:
        shown = (SHIPPED / "conf" / "help.txt").read_text(encoding="utf-8").format(prog=parser.prog)
        parser.epilog = f"{_catalogue(arguments.config_dir).replace('%', '%%')}\n\n{shown}"
        parser.print_help()
        return 0
    received: list[int] = []

    def stop(number: int, frame: Any) -> None:
        received.append(number)
        # A second signal must not cut short the ending of Ray's processes; a third is taken at its word.
        if len(received) != 2:
            raise KeyboardInterrupt

    handlers = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        _act(arguments, parser.prog)
    except BaseException as error:
        # An interrupt that lands inside a compiled call or an import can surface as another exception.
        if received or isinstance(error, KeyboardInterrupt):
            print(
                f"\nStopped. Finished work is saved; to resume, run:\n  {parser.prog} {command_line(*given)}",
                file=sys.stderr,
            )
            return 128 + (received[0] if received else signal.SIGTERM)
        if not isinstance(error, EgiError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return 0


def program() -> int:
    """`main`, in a process of its own, which need not search its libraries' many objects for garbage so often."""
    gc.set_threshold(200_000, 20, 20)
    try:
        return main()
    finally:
        gc.freeze()
