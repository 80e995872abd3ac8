"""Clean up after a private Ray whose driver has died, however it died. Some of Ray's agents linger for a minute.

Run as a script with the cluster's private folder; it acts when its standard input, held by the driver, closes.
"""

import os
import shutil
import sys
from contextlib import suppress

import psutil


def _belongs(process: psutil.Process, home: str) -> bool:
    """Ray's daemons are given the folder as an option. Its agents rename themselves, but keep their logs there."""
    command = process.cmdline()
    if command and command[0].startswith("ray::"):
        real_folder = os.path.join(os.path.realpath(home), "")
        return any(file.path.startswith(real_folder) for file in process.open_files())
    folder = os.path.join(home, "")
    return any(part.startswith("--") and f"={folder}" in part for part in command)


def clean_up(home: str) -> None:
    doomed = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if _belongs(process, home):
                doomed += [process, *process.children(recursive=True)]
    for process in doomed:
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(doomed, timeout=0.2)
    shutil.rmtree(home, ignore_errors=True)


if __name__ == "__main__":
    sys.stdin.read()
    clean_up(sys.argv[1])
