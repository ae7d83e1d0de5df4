"""What the workflow needs around the studies: its config, its data files and its folders.

A *run* is the workflow under one config. It has a name, and writes to results/<name>/ and figures/<name>/. A *job* is
one execution of a Snakemake rule, in a process of its own. This package holds no econometrics.
"""
