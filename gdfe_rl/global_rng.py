"""The global random generators of Python, NumPy and torch, from which SB3 and many other libraries draw.

Each run has its own states of them. Runs in threads share one lock, and whichever holds it has its states in place.
"""

import json
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, ClassVar

import numpy as np
from threadpoolctl import ThreadpoolController

from gdfe_rl.arrays import pack, unpack
from gdfe_rl.errors import warn_once

_LOCK = threading.RLock()
# A laboratory's function that has neither returned nor drawn for this many seconds is taken to wait for its hardware.
_QUIET_SECONDS = 0.25
_SHARED_DRAWS = (
    "A laboratory's function draws from a global random generator while a run in another thread works, so equal seeds "
    "may not give equal runs. Give it a generator of its own, such as np.random.default_rng(seed)"
)
_thread = threading.local()


def global_streams() -> dict[str, Any]:
    """The generators' states, as JSON values that journals store. torch counts only once it is loaded."""
    state: Any = np.random.get_state(legacy=False)  # noqa: NPY002
    if state["bit_generator"] == "MT19937":
        state = pack(state["state"]["key"]), state["state"]["pos"], state["has_gauss"], state["gauss"]
    else:
        state = json.loads(json.dumps(state, default=np.ndarray.tolist))
    streams = {"python": random.getstate(), "numpy": state}
    if torch := _loaded_torch():
        streams["torch"] = pack(torch.get_rng_state().numpy())
    return streams


def set_global_streams(streams: dict[str, Any]) -> None:
    """Set the states that `streams` holds."""
    if "python" in streams:
        version, words, gauss = streams["python"]
        random.setstate((version, tuple(words), gauss))
    if state := streams.get("numpy"):
        if not isinstance(state, dict):
            state = "MT19937", unpack(state[0]).tolist(), *state[1:]
        np.random.set_state(state)  # noqa: NPY002
    if "torch" in streams:
        import torch

        torch.set_rng_state(torch.from_numpy(unpack(streams["torch"])))


def _loaded_torch() -> Any:
    """torch, or None if nothing has imported it, or another thread is still doing so."""
    torch = sys.modules.get("torch")
    return torch if hasattr(torch, "get_rng_state") else None


@contextmanager
def preserve_global_rng() -> Iterator[None]:
    """Hold the lock, and afterwards put the generators back as they were."""
    with _LOCK:
        RunRng.clear_generators()
        before = global_streams()
        try:
            yield
        finally:
            set_global_streams(before)


@contextmanager
def released() -> Iterator[None]:
    """Let runs in other threads work while this one's laboratory or backend does. Outside a run it does nothing.

    The run's states stay in place until another run needs the generators, so a function that draws from them is
    seeded by the run. The other run first lets such a function finish, unless it goes quiet.
    """
    run: RunRng | None = getattr(_thread, "run", None)
    if run is None or not run._locked:
        yield
        return
    run._states, RunRng._left_in_place = global_streams(), run
    run._done_drawing.clear()
    run._unlock()
    try:
        yield
    finally:
        run._done_drawing.set()
        run._lock()


@contextmanager
def suspended() -> Iterator[None]:
    """Like `released`, for a run that waits for its caller, who gets its own states back at once."""
    with released():
        if run := getattr(_thread, "run", None):
            run._done_drawing.set()
            with _LOCK:
                RunRng.clear_generators()
        yield


class RunRng:
    """The global generators as one run sees them: seeded once, and moved only while it is active."""

    # A run that has released the lock, and whose states the generators still hold.
    _left_in_place: ClassVar["RunRng | None"] = None

    def __init__(self, seed: int) -> None:
        import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, and only a loaded one can be limited)

        self._seed, self._thread_pools = seed, ThreadpoolController()
        self._states: dict[str, Any] = {}
        self._callers_states: dict[str, Any] = {}
        self._locked, self._held = False, ExitStack()
        self._function_draws: bool | None = None  # None until its laboratory's function has been called
        self._done_drawing = threading.Event()

    @contextmanager
    def active(self) -> Iterator[None]:
        """Hold the lock, with this run's states in place, and one thread for linear algebra.

        So its figures depend neither on runs in other threads nor on how many cores the machine has.
        """
        outer, _thread.run = getattr(_thread, "run", None), self
        try:
            self._lock()
            yield
        finally:
            _thread.run = outer
            if self._locked:  # Ctrl-C may have ended the wait for the lock
                self._states = global_streams()
                set_global_streams(self._callers_states)
                self._unlock()

    @classmethod
    def clear_generators(cls) -> None:
        """With the lock held: save the states that a run has left in the generators, and put its caller's back."""
        if (run := cls._left_in_place) is None:
            return
        while run._function_draws is not False and not run._done_drawing.wait(_QUIET_SECONDS) and run._save_draws():
            pass
        run._save_draws()
        if run._function_draws and not run._done_drawing.is_set():
            warn_once(run, _SHARED_DRAWS)
        set_global_streams(run._callers_states)
        cls._left_in_place = None

    def _lock(self) -> None:
        with ExitStack() as held:
            held.enter_context(_LOCK)
            if RunRng._left_in_place is self:
                RunRng._left_in_place = None
                self._save_draws()
            else:
                self.clear_generators()
                self._callers_states = global_streams()
                self._set_states()
            held.enter_context(self._thread_pools.limit(limits=1))
            self._locked, self._held = True, held.pop_all()

    def _unlock(self) -> None:
        self._locked = False
        self._held.close()

    def _set_states(self) -> None:
        if not self._states:
            random.seed(self._seed)
            np.random.seed(self._seed)  # noqa: NPY002
        if "torch" not in self._states and (torch := _loaded_torch()):
            torch.default_generator.manual_seed(self._seed)
        set_global_streams(self._states)

    def _save_draws(self) -> bool:
        """Take over what the laboratory's function has drawn since the last look, and say whether it drew."""
        before, self._states = self._states, global_streams()
        drew = any(state != self._states[name] for name, state in before.items())
        self._function_draws = self._function_draws or drew
        return drew
