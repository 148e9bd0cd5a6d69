"""How long linear algebra learns that the time is up."""

from collections.abc import Callable

from cvxdesign.core.run import Run

# Says whether to give up. Once it has said so, it always does.
Halt = Callable[[], bool]


def watch(run: Run, note: str) -> Halt:
    """Shows progress each time that it is asked."""

    def halt() -> bool:
        run.progress.step(note)
        return run.expired()

    return halt


def never() -> bool:
    """For work that has no time limit."""
    return False
