"""A file for each test or diagnostic, with its statistic, its source and its warning."""
