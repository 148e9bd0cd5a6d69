"""A clock that only the work itself moves."""

import time


class Clock:
    def __init__(self, monkeypatch):
        self.now, self._monkeypatch = 0.0, monkeypatch
        monkeypatch.setattr(time, "perf_counter", lambda: self.now)

    def charge(self, owner, name, seconds):
        """From now on each call of this method takes ``seconds(*its arguments)``."""
        method = getattr(owner, name)

        def charged(*arguments, **keywords):
            self.now += seconds(*arguments)
            return method(*arguments, **keywords)

        self._monkeypatch.setattr(owner, name, charged)
