"""Draw and fit one chunk of the samples of each design in the coverage atlas."""

from gmmlate.replication.atlas import trial
from gmmlate.replication.running.job import Job

job = Job(snakemake)
settings = job.params.simulation

# Some designs are calibrated to the STAR sample, or to the paper's published numbers.
star_sample = job.load("sample")
star_calibration = job.load_tables("calibration")
published = job.published_numbers()

streams = job.random_streams(settings)
draws = trial.simulate(
    star_sample,
    star_calibration,
    published,
    streams,
    seed=settings["seed"],
    only=settings["designs"],
)
job.save(draws=draws)
