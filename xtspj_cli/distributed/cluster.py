"""Tasks on Dask's workers. Each can be redone from its inputs, so a lost worker costs only time."""

import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, TypeVar

import cloudpickle
from distributed import Future, KilledWorker

from xtspj_cli.errors import CommandError, EstimationError, XtspjError
from xtspj_cli.models.user_file import USERS_MODULE
from xtspj_cli.version import __version__
from xtspj_cli.workers import working

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_MOST_CHUNKS = 200


class DaskCluster:
    def __init__(self, client: Any) -> None:
        self._client = client

    def check_version(self) -> None:
        def version() -> str:  # nested, so that it travels whole to a worker without xtspj
            import importlib.util

            found = importlib.util.find_spec("xtspj_cli")
            return str(importlib.import_module("xtspj_cli").__version__) if found else "none"

        for worker, found in self._client.run(version, on_error="ignore").items():
            if found != __version__:
                raise CommandError(f"Install xtspj {__version__} on {worker}, which has {found}.")

    def submit(self, function: Callable[..., object], *arguments: object) -> Any:
        """A future, which stays on its worker and can be an argument of later tasks."""
        futures = [each for each in arguments if isinstance(each, Future)]
        # Dask would look inside lists and tuples for tasks of its own, and rebuild them.
        plain = [... if isinstance(each, Future) else each for each in arguments]
        call = cloudpickle.dumps((function, plain))
        return self._client.submit(_guarded, call, *futures, pure=False)

    def for_each(
        self, function: Callable[..., object], futures: Sequence[Any], arguments: Sequence[object]
    ) -> list[Any]:
        call = cloudpickle.dumps((function, [..., *arguments]))
        return list(self._client.map(_guarded, [call] * len(futures), futures, pure=False))

    def gather(self, futures: Sequence[Any]) -> list[Any]:
        """Of several failures, the first in order is raised, whichever came first in time."""
        with _reported():
            answers = list(self._client.gather(list(futures)))
        for answer in answers:
            if isinstance(answer, XtspjError):
                raise answer
        return answers

    def map(
        self, function: Callable[[Item], Answer], items: Sequence[Item]
    ) -> Generator[Answer, None, None]:
        """In order. The function, with all that it holds, travels to each worker once."""
        if module := sys.modules.get(USERS_MODULE):
            cloudpickle.register_pickle_by_value(module)
        try:
            packed = self._client.submit(bytes, cloudpickle.dumps(function), pure=False)
        except TypeError as error:
            raise CommandError(f"The model cannot be sent to the workers: {error}.") from None
        size = -(-len(items) // _MOST_CHUNKS)
        chunks = (items[n : n + size] for n in range(0, len(items), size))
        futures = [self.submit(_mapped, packed, chunk) for chunk in chunks][::-1]
        while futures:
            yield from self.gather([futures.pop()])[0]


def _guarded(call: bytes, *results: object) -> object:
    """Our errors come back as values, which keeps their tracebacks out of the workers' logs."""
    for result in results:
        if isinstance(result, XtspjError):
            return result
    (function, arguments), remaining = cloudpickle.loads(call), iter(results)
    try:
        with working(1):
            return function(*(next(remaining) if each is ... else each for each in arguments))
    except XtspjError as error:
        return error.with_traceback(None)


def _mapped(function: bytes, items: Sequence[object]) -> list[object]:
    return list(map(cloudpickle.loads(function), items))


@contextmanager
def _reported() -> Iterator[None]:
    try:
        yield
    except KilledWorker:
        raise EstimationError(
            "No estimate: workers kept dying on one task. Give them more memory, or split the "
            "data into smaller files."
        ) from None
    except (CancelledError, OSError) as error:
        raise CommandError(f"The connection to the scheduler was lost: {error}") from None
