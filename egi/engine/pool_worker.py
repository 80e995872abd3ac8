"""The program that each process of `cluster=pool` runs. It answers requests on its standard input and output.

It is run as a file, so that it is the driver's own egi that it imports, whatever the working folder holds.
"""

import gc
import os
import pickle
import sys
import threading
from queue import SimpleQueue
from typing import IO, Any


def _take_over_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """The pipes from and to the driver. What a user's code prints goes to standard error instead."""
    requests = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(2 if sys.stderr else nothing, 1)
    sys.stdout = sys.stderr
    return requests, answers


def _listen(requests: IO[bytes], inbox: SimpleQueue[Any]) -> None:
    """However the driver ends, its pipe closes, and this process then ends too, even in the middle of a unit."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os._exit(0)


def main() -> None:
    gc.set_threshold(200_000, 20, 20)  # the libraries load sooner
    requests, answers = _take_over_pipes()
    egi_root, drivers_path = pickle.load(requests)

    def send(message: object) -> None:
        pickle.dump(message, answers)
        answers.flush()

    sys.path[:] = [egi_root, *drivers_path]
    from egi.engine.requests import Answerer
    from egi.version import environment

    sys.path[:] = drivers_path
    send(environment())

    # Only now, because on Windows a pending read of a pipe can hold up the loading of a library.
    inbox = SimpleQueue[Any]()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    answer = Answerer()
    while True:
        send(answer(*inbox.get()))


if __name__ == "__main__":
    try:
        main()
    except (BrokenPipeError, EOFError):  # the driver has gone
        os._exit(0)
