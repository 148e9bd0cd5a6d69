"""What every layer shares: checked arrays, options, limits, and the state of one call."""
