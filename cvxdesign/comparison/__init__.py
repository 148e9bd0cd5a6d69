"""Running one problem through several solvers or methods."""
