"""Large arguments that many tasks share, sent to each Dask worker once.

A constant travels as a worker plugin. The scheduler keeps plugins and hands them to
every worker that joins, so a constant outlives any worker. Unlike scattered data, it
also leaves the scheduler free to run a task anywhere.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from uuid import uuid4

from .pickles import dumps, loads

# A smaller pickle travels with each task: that beats a message to every worker.
_SMALL_BYTES = 2**14

# Sending fails if a worker dies meanwhile, and is tried this many times.
_ATTEMPTS = 3


class _Constant:
    """The caller's record of an object inside `sent_once`."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self.n_holders = 0
        self.names: dict[Any, str | None] = {}  # its plugin on each client, if any
        self.cleanup = ExitStack()


_constants: dict[int, _Constant] = {}  # by the `id` of the value
_lock = threading.RLock()


@contextmanager
def sent_once(*values: Any) -> Iterator[None]:
    """Within the block, send each of these objects to a Dask worker at most once.

    Tasks are written as ever. Wherever one of the very same objects occurs in the
    arguments of `run_tasks`, at any depth, the worker's copy takes its place::

        with sent_once(samples, transport.space):
            for _ in range(n_rounds):
                tasks = ((transport, samples, members) for members in clusters)
                results = list(run_tasks(solve, tasks))

    An object is sent when a task first needs it, and dropped when the outermost block
    that names it ends. It must not change meanwhile, and tasks must not write to it.
    Other backends ignore the block: threads share memory, and joblib's processes get
    all the arguments of each task. Use `part_of` to spare them the whole.
    """
    with _lock:
        held = [_constants.setdefault(id(value), _Constant(value)) for value in values]
        for constant in held:
            constant.n_holders += 1
    try:
        yield
    finally:
        with ExitStack() as cleanups, _lock:
            for constant in held:
                constant.n_holders -= 1
                if constant.n_holders == 0:
                    del _constants[id(constant.value)]
                    cleanups.push(constant.cleanup)


def is_on_workers(value: Any, client: Any) -> bool:
    """Send `value` if it is a large constant, and tell whether the workers hold it."""
    return _plugin_name(value, client) is not None


def pack(value: Any, client: Any, holder: _Constant | None = None) -> bytes:
    """Pickle `value`, or the constant `holder`, with other constants only by name."""
    import cloudpickle

    def name_of(part: Any) -> str | None:
        name = _plugin_name(part, client)
        if name is not None and holder is not None:
            # A worker that joins later needs the part as long as the whole.
            holder.cleanup.enter_context(sent_once(part))
        return name

    return dumps(value, name_of, cloudpickle.Pickler)


def unpack(packed: bytes) -> Any:
    """Undo `pack`, in a task on a worker."""
    from distributed import get_worker

    plugins: Any = get_worker().plugins
    return loads(packed, lambda name: plugins[name].value())


def _plugin_name(value: Any, client: Any) -> str | None:
    """Return the name under which the workers hold `value`, sending it if it is due."""
    if id(value) not in _constants:
        return None
    with _lock:
        constant = _constants.get(id(value))
        if constant is None:
            return None
        if client not in constant.names:
            # While it has no name, `pack` writes out its contents.
            constant.names[client] = None
            packed = pack(value, client, constant)
            if len(packed) > _SMALL_BYTES:
                name = f"sklearn-kr-{uuid4().hex}"
                constant.cleanup.callback(_withdraw, name, client)
                _send(packed, name, client)
                constant.names[client] = name
        return constant.names[client]


def _send(packed: bytes, name: str, client: Any) -> None:
    from .worker_copy import WorkerCopy

    for attempts_left in reversed(range(_ATTEMPTS)):
        try:
            client.register_plugin(WorkerCopy(packed), name=name)
            return
        except OSError:
            if not attempts_left:
                raise


def _withdraw(name: str, client: Any) -> None:
    # A worker that has died, or never got the plugin, has nothing to drop.
    if client.status == "running":
        with suppress(OSError, KeyError, ValueError):
            client.unregister_worker_plugin(name)
