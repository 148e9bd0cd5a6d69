"""The check of a page's output forgives what differs between machines, and nothing else."""

import pytest

from tests.project import pages


@pytest.mark.parametrize(
    ("shown", "printed", "agree"),
    [
        ("residual 2.1e-16", "residual 8e-15", True),
        ("[-1.  0.  0.447]", "[-1. -0.   0.448]", True),
        ("-3.9305671", "-3.9305688", False),
        ("residual 2.1e-16", "residual 2.1e-06", False),
        ("power 94.7%", "power 94.9%", False),
        ("0.5", "0.59", False),
        ("20000 points", "20001 points", False),
        ("holds yes", "holds no", False),
        ("1 2", "1 2 3", False),
    ],
)
def test_only_last_digits_may_differ(shown, printed, agree):
    assert pages.same_text(shown, printed) == agree


def test_output_that_varies_keeps_its_words():
    assert pages.same_words("scs optimal 0.3\nhighs 1e-3", "highs 0.25\nscs optimal 12")
    assert not pages.same_words("scs optimal 0.3", "scs error 0.3")


def test_wrong_and_missing_output_is_found_and_rewritten(tmp_path):
    right = "```python\nn = 6\nprint(n)\n```\n\n```output\n6\n```\n\nSo:\n\n"
    last = "```python\nprint(n * 7)\n```\n"
    page = tmp_path / "page.md"
    page.write_text(right.replace("\n6", "\n5") + last, "utf-8")
    first, second = pages.run(page)
    assert first.is_outdated and second.is_unshown

    pages.update(page)
    assert page.read_text("utf-8") == f"{right}{last}\n```output\n42\n```\n"
