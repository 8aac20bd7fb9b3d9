"""Runs the embedded server, and stops it once no command holds the users' lock.

This is a process of its own, so the server stops even when its last user is killed. It is started as a
script and imports only the standard library. `embedded.py` describes the locks.
"""

import fcntl
import json
import signal
import subprocess
import sys
from pathlib import Path

_POLL_S = 0.25


def keep(home: Path, alive_fd: int, command: list[str], options_json: str) -> None:
    """Runs `command` until it ends or has no users. Both it and this process hold `alive_fd` locked."""
    server = subprocess.Popen(command, pass_fds=[alive_fd], **json.loads(options_json))
    with (home / "gate.lock").open("a") as gate, (home / "users.lock").open("a") as users:
        while True:
            try:
                server.wait(_POLL_S)
            except subprocess.TimeoutExpired:
                pass
            else:
                return
            try:
                fcntl.flock(gate, fcntl.LOCK_EX | fcntl.LOCK_NB)
                fcntl.flock(users, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                fcntl.flock(gate, fcntl.LOCK_UN)
            else:
                server.send_signal(signal.SIGINT)
                server.wait()
                fcntl.flock(alive_fd, fcntl.LOCK_UN)
                return


if __name__ == "__main__":
    keep(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[4:], sys.argv[3])
