"""Functions, their products and their exact moments."""
