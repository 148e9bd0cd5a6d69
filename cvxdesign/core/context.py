"""The state of one call to a verb: its options, clock, random numbers and trace."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from cvxdesign.core.arrays import Rule
from cvxdesign.core.options import Options
from cvxdesign.core.progress import Progress
from cvxdesign.core.threads import one_thread
from cvxdesign.core.trial import SolverTrial, current_trial

# Work that cannot be cut short may run this many seconds past the time limit. Estimates are rough,
# and small problems should not pay for them.
GRACE = 0.3
# However long the certificate will take, the search keeps this part of the time that is left.
_LEAST_SEARCH = 0.25
# A search of a domain can take this many times as long as its estimate.
_CAUTION = 2.0
# A certificate is given up once it is late by this part of the time limit, or by GRACE.
_LATE = 0.12


@dataclass(frozen=True)
class Stage:
    """One record of a trace.

    Attributes
    ----------
    name, solver, status
        What was done, by what, and what that reported. A status is never evidence.
    seconds, build_seconds
        The whole time, and the part that cvxpy spent compiling.
    size_in, size_out
        Candidates or points that went in, and points with weight that came out.
    iterations
        The solver's own count, if it has one.
    """

    name: str
    solver: str
    status: str
    seconds: float
    size_in: int
    size_out: int
    iterations: int | None = None
    build_seconds: float = 0.0


@dataclass
class Outcome:
    """What a stage reports while it runs."""

    status: str = "done"
    size_out: int = 0
    iterations: int | None = None
    build_seconds: float = 0.0


@dataclass
class Context:
    """Travels below a verb. ``raw`` is the main solver's last answer, before any polish."""

    options: Options
    progress: Progress
    rng: np.random.Generator
    deadline: float
    due: float = math.inf  # the end of the time limit, whereas stages move the deadline
    trace: list[Stage] = field(default_factory=list)
    raw: Rule | None = None
    reserved: float = 0.0  # seconds after the deadline that are kept for the certificate
    certifying_seconds: float = 0.0  # what one that has a provisional form is expected to take
    iterations: int = 0  # solvers that open no stage of their own count their steps here
    trial: SolverTrial | None = field(default_factory=current_trial)

    def remaining(self) -> float:
        """Seconds left, infinite without a time limit."""
        return max(0.0, self.deadline - time.perf_counter())

    def expired(self) -> bool:
        """Whether the time limit has passed."""
        return time.perf_counter() >= self.deadline

    def reserve(self, seconds: float) -> None:
        """Bring the deadline forward for a certificate of this length, if it is not already."""
        most = (1 - _LEAST_SEARCH) * (self.remaining() + self.reserved) if seconds > GRACE else 0.0
        if (more := min(seconds - GRACE, most) - self.reserved) > 0:
            self.deadline, self.reserved = self.deadline - more, self.reserved + more

    def expect_certificate(self, seconds: float, provisional_seconds: float) -> None:
        """Keep time for a certificate that has a provisional form; if it cannot fit, for that."""
        self.certifying_seconds = max(self.certifying_seconds, seconds)
        fits = seconds - GRACE <= (1 - _LEAST_SEARCH) * (self.remaining() + self.reserved)
        self.reserve(provisional_seconds + (_CAUTION * seconds if fits else 0.0))

    def certifying_cutoff(self) -> float:
        """When to give up a certificate that begins now. A quick one may begin at any time."""
        late = max(GRACE, _LATE * (self.options.time_limit or 0.0))
        least = _CAUTION * GRACE if self.certifying_seconds <= GRACE else 0.0
        return max(self.due + late, time.perf_counter() + least)

    def expires_within(self, seconds: float) -> bool:
        """Whether a step of this length must not begin. If so, the time is up from now on."""
        if seconds > GRACE and seconds - GRACE > self.remaining():
            self.deadline = -math.inf
        return self.expired()

    def sooner(self, seconds: float) -> "Context":
        """For work that must leave time for a step of this length. It shares the trace."""
        return replace(self, deadline=self.deadline - seconds)

    @contextmanager
    def stage(self, name: str, solver: str, size_in: int) -> Iterator[Outcome]:
        """Time a block and add it to the trace."""
        self.progress.step(f"{name} ({solver}) on {size_in} points")
        outcome = Outcome()
        started, counted = time.perf_counter(), self.iterations
        yield outcome
        seconds = time.perf_counter() - started
        outcome.iterations = self.iterations - counted or outcome.iterations
        self.trace.append(Stage(name, solver, seconds=seconds, size_in=size_in, **vars(outcome)))


def seconds_for(work: Callable[[], object]) -> float:
    """How long this takes: the shorter of two runs, as the first may fill caches."""
    started = time.perf_counter()
    work()
    between = time.perf_counter()
    work()
    return min(between - started, time.perf_counter() - between)


@contextmanager
def running(verb: str, options: Options) -> Iterator[Context]:
    """Start the clock, and hold BLAS to one thread until the block ends."""
    deadline = time.perf_counter() + (options.time_limit or math.inf)
    progress = Progress(verb, options.progress)
    try:
        with one_thread():
            rng = np.random.default_rng(options.seed)
            yield Context(options, progress, rng, deadline, due=deadline)
    finally:
        progress.close()
