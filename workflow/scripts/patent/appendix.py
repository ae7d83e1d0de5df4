from gmmlate.replication.patent import appendix, cleaning, estimates, policy, tails
from gmmlate.replication.running.job import Job

job = Job(snakemake)
sample, specification, settings = job.load("sample"), job.params.specification, job.params.settings
job.save(
    **appendix.appendix(sample, **specification, j_groups=settings["j_groups"]),
    **tails.tails(cleaning.sample(job.load("records"), settings["sample"]), **specification, **settings["tails"]),
    **policy.weighting_check(
        estimates.fits(sample, settings["outcomes"], specification), **settings["weighting_check"]
    ),
    examiners=estimates.on_examiners(sample, specification["outcome"], specification["inference"]["level"]),
)
