"""Strategies that damage a file."""

import copy

from hypothesis import strategies as st

SCRAPS = [
    b"",
    b"-",
    b"9",
    b"0",
    b"e99",
    b".",
    b",",
    b"\n",
    b'"',
    b"[",
    b"{",
    b"}",
    b"\xff",
    b"\x00",
]
ODDITIES = [None, True, -1, 0, 2, 10**30, 1e308, -0.5, "", "x", [], [[]], [1], [[1, 2]], {}]


@st.composite
def mutations(draw, content):
    """The bytes, with a few stretches replaced."""
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        end = start + draw(st.sampled_from([0, 1, 1, 5, 40, len(content)]))
        content = content[:start] + draw(st.sampled_from(SCRAPS)) + content[end:]
    return content


@st.composite
def edits(draw, document):
    """The JSON document, with one entry at any depth replaced or removed."""
    document = parent = copy.deepcopy(document)
    while True:
        key = draw(
            st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent)))
        )
        child = parent[key]
        if not (child and isinstance(child, dict | list) and draw(st.integers(0, 4))):
            break
        parent = child
    if draw(st.integers(0, 6)):
        parent[key] = draw(st.sampled_from(ODDITIES))
    else:
        del parent[key]
    return document
