"""The search for exact rules with few points. ``docs/fewer-points.md`` describes it."""
