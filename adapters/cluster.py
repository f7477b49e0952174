"""The planner's islands on a Dask Distributed cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ..planner import warm_up
from ..planner.islands import Errand, Islands, Result, Shared
from ..shop import InputError

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 5
_SILENT_SECONDS = 2  # between looks at whether any worker is left


class _Cluster:
    """What errands share goes to each worker once. The scheduler redoes a lost worker's errand; with none left, we do."""

    round_seconds = 0.5

    def __init__(self, client: "Client") -> None:
        self._client = client
        self._sent: tuple[object, Any] | None = None
        self.workers = max(1, self._threads())

    def map(self, function: Callable[[Shared, Errand], Result], shared: Shared, errands: Sequence[Errand]) -> list[Result]:
        if self._threads():
            if self._sent is None or self._sent[0] is not shared:
                self._sent = shared, self._client.submit(_Parcel(shared).opened, pure=False)
            futures = [
                self._client.submit(_Parcel(errand).run, function, self._sent[1], pure=False) for errand in errands
            ]
            if self._arrive(futures):
                return [future.result() for future in futures]
        return [function(shared, errand) for errand in errands]

    def _arrive(self, futures: list[Any]) -> bool:
        from distributed import wait

        while self._threads():
            try:
                wait(futures, timeout=_SILENT_SECONDS)
            except TimeoutError:
                continue
            except Exception:  # a lost scheduler cancels its futures, with errors of several kinds
                return False
            return all(future.status == "finished" for future in futures)
        return False

    def _threads(self) -> int:
        try:
            return sum(self._client.nthreads().values()) if self._client.status == "running" else 0  # pyright: ignore
        except OSError:
            return 0


class _Parcel:
    """Keeps Dask from looking into a value for tasks of its own."""

    def __init__(self, content: Any) -> None:
        self._content = content

    def opened(self) -> Any:
        return self._content

    def run(self, function: Callable[[Any, Any], Any], shared: Any) -> Any:
        return function(shared, self._content)


@contextmanager
def connect(address: str) -> Iterator[Islands]:
    """The workers of a Dask scheduler, with their kernels compiled. Raises InputError if there are none to be had."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--cluster needs Dask: install Greenshift with its `cluster` extra") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the cluster at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
            client.gather(
                [
                    client.submit(warm_up, workers=[name], allow_other_workers=True, pure=False)
                    for name in client.nthreads()
                ]
            )  # pyright: ignore
        except Exception as error:  # whatever a worker raises: most often, Greenshift is not installed there
            raise InputError(f"the cluster at {address} has no worker that can run Greenshift: {error}") from None
        yield _Cluster(client)
