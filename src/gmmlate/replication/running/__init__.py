"""What the workflow needs around the studies: its config, its data files and its run folder."""
