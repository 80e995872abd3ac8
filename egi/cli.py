"""The command line. Heavy imports wait until there is work to do, so that `--help` is quick."""

import argparse
import gc
import signal
import sys
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from egi.config.locations import SHIPPED, examples, groups, options
from egi.errors import EgiError, InputError, command_line
from egi.methods import USUAL_EXAMPLE
from egi.version import __version__

_DESCRIPTION = """\
Whale stock assessment: how many whales there are, how depleted they are, and what catch they can bear.
Choose a stock and an analysis, as in stock=NAME analysis=fit. The main results are printed, and a folder
in outputs/ gets every number and a report to open in a browser."""
_GROUPS_IN_FULL = ("analysis", "stock", "cluster")


def _first_comment(path: Path) -> str:
    first_line = path.read_text(encoding="utf-8-sig", errors="replace").partition("\n")[0]
    if first_line.startswith("#") and "@package" not in first_line:
        return first_line.lstrip("# ")
    return ""


def _catalogue(config_dirs: Sequence[Path]) -> str:
    """The options of every group. Those of the main groups are described by their files' first lines."""
    purposes = _group_purposes()
    lines = []
    for group in dict.fromkeys([*_GROUPS_IN_FULL, *groups()]):
        lines.append(f"{group + '=':<17} {purposes.get(group, '')}".rstrip())
        files = options(group, config_dirs)
        if group in _GROUPS_IN_FULL:
            lines += [f"  {name:<15} {_first_comment(path)}" for name, path in files.items()]
        else:
            lines.append(textwrap.fill(", ".join(files), 100, initial_indent="  ", subsequent_indent="  "))
        lines.append("")
    return "\n".join(lines)


def _group_purposes() -> dict[str, str]:
    """From conf/groups.txt, whose lines are 'group: purpose'."""
    lines = (SHIPPED / "conf" / "groups.txt").read_text(encoding="utf-8").splitlines()
    return {group: f"({purpose})" for group, purpose in (line.split(": ", 1) for line in lines)}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python run.py" if Path(sys.argv[0]).name == "run.py" else "egi",
        usage="%(prog)s [key=value ...] [options]",
        description=_DESCRIPTION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
    )
    add = parser.add_argument
    add("overrides", nargs="*", metavar="key=value", help="a choice from the lists below, or any setting")
    add("-h", "--help", action="store_true", help="show this help")
    add("-m", "--multirun", action="store_true", help="run every combination of the values listed, as in seed=1,2")
    add(
        "-cd",
        "--config-dir",
        action="append",
        type=Path,
        default=[],
        metavar="DIR",
        help="a folder of your own settings, such as DIR/stock/NAME.yaml",
    )
    add("-c", "--cfg", action="store_true", help="print every setting of the run, and do not run it")
    add("--new-stock", metavar="NAME", help="write a commented stock file and example tables, to edit")
    add("--kind", choices=examples(), default=USUAL_EXAMPLE, help="what --new-stock writes (default: %(default)s)")
    add("--export", nargs=2, type=Path, metavar=("FOLDER", "FILE.nc"), help="write a finished run as one netCDF file")
    add("--version", action="version", version=f"egi {__version__}")
    return parser


def _print_help(parser: argparse.ArgumentParser, config_dirs: Sequence[Path]) -> None:
    ending = (SHIPPED / "conf" / "help.txt").read_text(encoding="utf-8").format(prog=parser.prog)
    print(parser.format_help(), _catalogue(config_dirs), ending.rstrip(), sep="\n")


def _new_stock(arguments: argparse.Namespace, prog: str) -> None:
    from egi.config.new_stock import write_new_stock

    folder = arguments.config_dir[0] if arguments.config_dir else Path("my_conf")
    written = write_new_stock(arguments.new_stock, arguments.kind, folder)
    command = f"{prog} --config-dir {command_line(str(folder))} stock={arguments.new_stock}"
    print("Wrote", *written, sep="\n  ")
    print(f"The tables are synthetic examples. Next:\n  {command} analysis=check\n  {command}")


def _export(arguments: argparse.Namespace) -> None:
    from egi.export import export

    if arguments.overrides:
        raise InputError(f"--export takes a finished folder and a file name, and no settings: {arguments.overrides[0]}")
    folder, file = arguments.export
    export(folder.expanduser(), file.expanduser())
    print(f"Wrote {file}")


def _print_settings(arguments: argparse.Namespace) -> None:
    import yaml

    from egi.plan import load_plans

    plans = load_plans(arguments.overrides, arguments.config_dir, arguments.multirun)
    print(yaml.safe_dump_all([plan.resolved() for plan in plans], sort_keys=False, allow_unicode=True), end="")


def _run(arguments: argparse.Namespace) -> None:
    from egi.engine.folder import PAGE
    from egi.plan import load_plans
    from egi.runner import run_all

    plans = load_plans(arguments.overrides, arguments.config_dir, arguments.multirun)
    with closing(run_all(plans, arguments.multirun)) as outcomes:
        for number, outcome in enumerate(outcomes, 1):
            if arguments.multirun and number <= len(plans):  # a sweep prints only its comparison, which comes last
                print(f"Run {number} of {len(plans)} is in {outcome.folder}", flush=True)
            else:
                print(f"{outcome.summary}\nResults: {outcome.folder}\nReport:  {outcome.folder / PAGE}", flush=True)


def _act(arguments: argparse.Namespace, prog: str) -> None:
    if arguments.new_stock:
        _new_stock(arguments, prog)
    elif arguments.export:
        _export(arguments)
    elif arguments.cfg:
        _print_settings(arguments)
    else:
        _run(arguments)


def _without_job(words: list[str]) -> list[str]:
    """Hydra's own `--cfg` takes the word `job`, which is allowed here and means nothing."""
    kept = []
    previous = ""
    for word in words:
        if word == "--cfg=job":
            kept.append("--cfg")
        elif word != "job" or previous not in ("-c", "--cfg"):
            kept.append(word)
        previous = word
    return kept


@contextmanager
def _signals_as_interrupts() -> Iterator[list[int]]:
    """Yields the list to which each signal's number is added."""
    received: list[int] = []

    def interrupt(number: int, frame: Any) -> None:
        received.append(number)
        # A second signal must not cut short the ending of Ray's processes; a third is taken at its word.
        if len(received) != 2:
            raise KeyboardInterrupt

    usual_handlers = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield received
    finally:
        for number, handler in usual_handlers.items():
            signal.signal(number, handler)


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0 if complete, 2 for bad input, 1 for another error, and 128 + n after signal n."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _parser()
    arguments = parser.parse_intermixed_args(_without_job(words))
    if arguments.help:
        _print_help(parser, arguments.config_dir)
        return 0
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    with _signals_as_interrupts() as signals:
        try:
            _act(arguments, parser.prog)
        except BaseException as error:
            # An interrupt that lands inside a compiled call or an import can surface as another exception.
            if signals or isinstance(error, KeyboardInterrupt):
                command = f"{parser.prog} {command_line(*words)}"
                print(f"\nStopped. Finished work is saved; to resume, run:\n  {command}", file=sys.stderr)
                return 128 + (signals[0] if signals else signal.SIGTERM)
            if not isinstance(error, EgiError):
                raise
            print(f"Error: {error}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
    return 0


def program() -> int:
    """`main`, in a process of its own, which need not search its libraries' many objects for garbage so often."""
    gc.set_threshold(200_000, 20, 20)
    try:
        return main()
    finally:
        gc.freeze()
