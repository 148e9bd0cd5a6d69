"""Code that judges points and weights, and knows no solver."""
