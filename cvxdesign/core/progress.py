"""A progress line for long work."""

import sys
import threading
import time
from typing import Any

QUIET_SECONDS = 2.0

_opening = threading.Lock()  # Restarts on several cores share one line.


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """Counts steps on standard error: at once if ``wanted``, and after a delay if that is None."""

    def __init__(self, title: str, wanted: bool | None) -> None:
        self._title = title
        self._enabled = _someone_is_watching() if wanted is None else wanted
        self._show_at = time.perf_counter() + (0.0 if wanted else QUIET_SECONDS)
        self._bar: Any = None

    def step(self, note: str) -> None:
        """Count one step, and show what is being done."""
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update()
        elif self._enabled and time.perf_counter() >= self._show_at:
            from tqdm import tqdm

            with _opening:
                if self._bar is None:
                    self._bar = tqdm(
                        desc=self._title, unit=" steps", postfix=note, leave=False, miniters=1
                    )

    def close(self) -> None:
        """Clear the line."""
        if self._bar is not None:
            self._bar.close()
