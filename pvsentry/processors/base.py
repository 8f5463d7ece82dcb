"""What a runner and a processor promise each other."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from threadpoolctl import threadpool_limits

from pvsentry.config import Config
from pvsentry.outputs import Output

StateT = TypeVar("StateT")
ResultT = TypeVar("ResultT")


@dataclass(frozen=True)
class Fit(Generic[ResultT]):
    """Slow work whose result takes effect at the event time `due`.

    `function` is a seeded, module-level function and may run in another process. The processor keeps
    `arguments` in its state, unchanged, until it has the result, so that a restart can repeat the fit.
    `key` is unique among a processor's fits.
    """

    key: str
    due: float
    function: Callable[..., ResultT]
    arguments: tuple[Any, ...]

    def run(self) -> ResultT:
        # One thread, because the order of a parallel sum changes its last digits.
        with threadpool_limits(1):
            return self.function(*self.arguments)


class FitNotReady(Exception):
    """Raised in place of waiting for a fit, if the runner has other sites to go on with."""


class Fitter:
    """Runs a fit when its result is needed. The worker's subclass starts it early, in another process."""

    may_defer = False  # whether `result` may raise FitNotReady

    def start(self, fit: Fit[Any]) -> None:
        """Announce a fit, when its input is complete and again after a restart."""

    def result(self, fit: Fit[ResultT]) -> ResultT:
        """Wait for a fit."""
        return fit.run()


class Processor(ABC, Generic[StateT]):
    """Handles one site's events, or the whole fleet's under the site name "".

    The same events in the same order give the same outputs, however they are cut into batches, and
    whether or not `state` was stored and restored between two batches. So a processor reads no clock,
    seeds all randomness, and keeps outside `state` only what it can derive again.
    """

    state_type: ClassVar[type[Any]]
    follows_incidents: ClassVar[bool] = False  # with results of the kind `incident`

    def __init__(self, site: str, config: Config, fitter: Fitter, state: StateT | None = None) -> None:
        self.site = site
        self.config = config
        self.fitter = fitter
        self.state: StateT = self.state_type() if state is None else state

    @abstractmethod
    def process(self, events: Sequence[Any], out: Output) -> None:
        """Take events, `Control` among them, in order of arrival. They must not be changed."""

    def next_decision(self) -> float:
        """The event time before which events give results but are not expected to give an alert."""
        return -math.inf

    def wants_clock(self, now: float) -> bool:
        """Whether a `clock` control for the wall time `now` would change anything. Changes nothing."""
        return False
