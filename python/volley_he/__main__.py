"""The programs `volley` and `volley-worker`. `python -m volley_he` is the first."""

import signal
import sys

from . import _native


def volley() -> int:
    _leave_ctrl_c_to_the_program()
    return _native.volley_main(["volley", *sys.argv[1:]])


def volley_worker() -> int:
    _leave_ctrl_c_to_the_program()
    return _native.worker_main(["volley-worker", *sys.argv[1:]])


def _leave_ctrl_c_to_the_program() -> None:
    # Python's own handler would add a traceback once the program has tidied up.
    signal.signal(signal.SIGINT, signal.SIG_DFL)


if __name__ == "__main__":
    sys.exit(volley())
