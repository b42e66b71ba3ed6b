"""Connecting to a Dask cluster."""

from typing import Any

from tbabm import __version__
from tbabm.errors import InputError

_CONNECT_SECONDS, _WORKER_SECONDS = 4, 60


def _installed() -> str:
    import tbabm

    return tbabm.__version__


def connect(address: str) -> Any:
    """A client of the scheduler at `address`, once it has a worker with this tbabm."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In the repository, run: pip install ".[dask]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"The Dask scheduler at {address} cannot be reached ({error}). "
            "Check the address, or start one with: dask scheduler"
        ) from None
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        versions = set(client.run(_installed).values())
    except TimeoutError:
        fault = f"has no workers. Start one with: dask worker {address} --nthreads 1"
    except (ImportError, AttributeError):
        fault = "has workers without this tbabm. Install it on each."
    else:
        if versions == {__version__}:
            return client
        fault = (
            f"has workers with tbabm {', '.join(sorted(versions))}. Install {__version__} on each."
        )
    client.close()
    raise InputError(f"The Dask scheduler at {address} {fault}")
