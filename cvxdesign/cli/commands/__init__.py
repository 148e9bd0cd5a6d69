"""One module for each subcommand, offering ``add_arguments`` and ``execute``."""
