"""What the Snakemake workflow needs around the studies: config, data look-up, files, report. Not a public interface."""
