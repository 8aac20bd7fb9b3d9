"""Runs one case in a process of its own, at low priority, so that it neither starves nor crashes the cycle.

It reads the case as one line of JSON, and writes lines of `progress` and then one of `result` or `error`.
"""

import json
import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...schemas.errors import GridtwinError
from ...schemas.plain import plain


def main() -> None:
    """Serves one case on standard input and output."""
    with suppress(OSError, AttributeError):
        os.nice(15)
        Path("/proc/self/oom_score_adj").write_text("1000")  # short of memory, Linux ends this process first
    messages = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a solver prints must not mix with the messages

    def send(**message: Any) -> None:
        print(json.dumps(plain(message)), file=messages, flush=True)

    document = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        from .cases import PreparedCase

        prepared = PreparedCase.from_document(document)
        send(result=prepared.study.run(prepared.case, lambda fraction: send(progress=fraction)))
    except GridtwinError as error:
        send(error=str(error))
    except Exception as error:
        traceback.print_exc()
        send(error=f"{type(error).__name__}: {error}")


def end_process(process_id: int) -> None:
    """Ends a worker, and the processes that it started."""
    with suppress(ProcessLookupError):
        if sys.platform == "win32":
            os.kill(process_id, signal.SIGTERM)
        else:
            os.killpg(process_id, signal.SIGKILL)


def _end_with_parent() -> None:
    os.read(0, 1)  # returns when the parent closes the pipe, or dies
    end_process(os.getpid())


if __name__ == "__main__":
    main()
