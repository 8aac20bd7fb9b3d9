"""An event loop on a thread of its own, for the parts of the service that are written with asyncio."""

import asyncio
import threading
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, TypeVar

from ..schemas.errors import JobError

T = TypeVar("T")
_HELPER_THREADS = 32  # Name look-ups block one each, and must not hold up those of other devices.


async def cancel_all(tasks: Iterable[asyncio.Task[Any]]) -> None:
    """Cancel until all have ended. Before Python 3.12, `wait_for` loses a cancel that meets its result."""
    running = set(tasks)
    while running:
        for task in running:
            task.cancel()
        _, running = await asyncio.wait(running, timeout=0.2)


class BackgroundLoop:
    """Runs coroutines for callers on any other thread."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._loop = asyncio.new_event_loop()
        self._loop.set_default_executor(ThreadPoolExecutor(_HELPER_THREADS, name))
        self._open = True
        self._mutex = threading.Lock()
        self._thread = threading.Thread(target=self._loop.run_forever, name=name, daemon=True)
        self._thread.start()

    def run(self, coroutine: Coroutine[Any, Any, T]) -> T:
        """Wait for a coroutine's result."""
        with self._mutex:
            if not self._open:
                coroutine.close()
                raise JobError(f"The {self._name} has stopped.")
            future = asyncio.run_coroutine_threadsafe(coroutine, self._loop)
        try:
            return future.result()
        except CancelledError:
            raise JobError(f"The {self._name} has stopped.") from None

    def call(self, function: Callable[[], T]) -> T:
        """Wait for a plain function, run between the loop's tasks so that it sees none half done."""

        async def called() -> T:
            return function()

        return self.run(called())

    def close(self) -> None:
        """Cancel what still runs, and end the thread."""

        async def cancel_the_rest() -> None:
            await cancel_all(task for task in asyncio.all_tasks() if task is not asyncio.current_task())
            await self._loop.shutdown_asyncgens()

        with self._mutex:
            if not self._open:
                return
            self._open = False
        asyncio.run_coroutine_threadsafe(cancel_the_rest(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
