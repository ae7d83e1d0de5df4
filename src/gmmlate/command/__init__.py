"""The parts of the command line. The entry point is ``gmmlate.cli.main``."""
