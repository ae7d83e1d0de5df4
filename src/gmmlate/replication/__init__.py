"""The replication of Chow and Kasahara (2026): the paper's studies, and what the workflow needs around them.

The scripts in workflow/scripts/ call these modules, which call the library by its public names only. Nothing here is a
public interface.
"""
