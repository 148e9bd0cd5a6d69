import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def quiet_figures(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda *_, **__: pytest.fail("plot called show"))
    yield
    plt.close("all")
