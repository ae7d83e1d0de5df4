# These rules replicate the study of Tennessee STAR: the effect of a small class on test scores. Each school ran a trial
# of its own, and so gives one instrument. Without the data file, a public extract stands in for it.
#
# The rules from star_clean to star_rt lead from the data to the main table. Those after them evaluate a policy, make
# the appendix and run two simulations, and star_exhibits presents it all. RT is Representativeness Targeting, which
# averages the Wald estimates with chosen weights. A PRTE is a policy-relevant treatment effect. A chunk is a part of a
# simulation's replications that one job runs, and the number of chunks changes no result.
#
# The shared names come from common.smk. CODE and ALL_CODE are hashes of the code, and as_param() gives that of the
# data, so a rule reruns when they change. The empty file FIRST_SEEN reruns all in a copy of the project that lacks
# Snakemake's records. PUBLISHED is the file of the paper's printed numbers. pick() takes some keys of a section of the
# config, and inference() gives the clusters, correction, variance and level. csv_files(), tex_files() and
# figure_files() name a study's outputs.

STAR = config["star"]


rule star_clean:
    """Read the STAR file or its stand-in, stack the grades, and apply the sample rules.
    Also calibrate the simulations: each school's baseline, effect and variances, and the variance components.
    """
    input:
        FIRST_SEEN,
        data=data_file("star"),
    output:
        **csv_files("star", "schools", "components"),
        records=f"{RESULTS}/data/star_records.parquet",
        sample=f"{RESULTS}/data/star_sample.parquet",
    log:
        f"{LOGS}/star_clean.log",
    priority: 1
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        source=SOURCES["star"].as_param(),
        settings=pick(STAR, "outcome", "sample"),
    script:
        "../scripts/star/clean.py"


# These two tables describe the population from which the simulations draw.
STAR_CALIBRATION = [rules.star_clean.output.schools, rules.star_clean.output.components]


rule star_residualise:
    """Take the school-by-grade effects out of the score, the small-class indicator and each instrument.
    The next three rules estimate from these columns, and so can you, in Stata or R.
    """
    input:
        sample=rules.star_clean.output.sample,
    output:
        columns=f"{RESULTS}/data/star_residualised.parquet",
    log:
        f"{LOGS}/star_residualise.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
    script:
        "../scripts/star/residualise.py"


rule star_wald:
    """Estimate the effect of a small class in each school, as that school's Wald ratio."""
    input:
        columns=rules.star_residualise.output.columns,
    output:
        wald=f"{RESULTS}/star/wald.csv",
    log:
        f"{LOGS}/star_wald.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("star"),
    script:
        "../scripts/wald.py"


rule star_gmm:
    """Estimate 2SLS and two-step, iterated and continuously updated GMM, with their J tests.
    Also write each estimator's shares, its weights on the schools' Wald estimates, and the heterogeneity penalty.
    """
    input:
        columns=rules.star_residualise.output.columns,
    output:
        **csv_files("star", "gmm", "gmm_shares", "penalty"),
    log:
        f"{LOGS}/star_gmm.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("star"),
    script:
        "../scripts/gmm.py"


rule star_rt:
    """Estimate RT with the schools weighted by their compliers and weighted equally, which completes the main table.
    The counts and the warnings come from the sample's own rows, which show who is treated.
    """
    input:
        sample=rules.star_clean.output.sample,
        columns=rules.star_residualise.output.columns,
        gmm=rules.star_gmm.output,
    output:
        **csv_files("star", "estimators", "shares", "scalars", "warnings"),
    log:
        f"{LOGS}/star_rt.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("star"),
    script:
        "../scripts/star/rt.py"


rule star_crossfit:
    """Estimate the PRTE of the compensatory policy, which steers new places to the lower-scoring half of schools.
    Its weights and its effects come from different halves of each school's students.
    """
    input:
        sample=rules.star_clean.output.sample,
    output:
        **csv_files("star", "compensatory"),
    log:
        f"{LOGS}/star_crossfit.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("star"),
        policy=STAR["compensatory"],
    script:
        "../scripts/star/crossfit.py"


rule star_appendix:
    """Make the appendix's tables: attrition, other outcomes and samples, and estimators for many instruments.
    Also audit the degenerate schools, whose clustered variance can vanish, so that efficient GMM rests on them alone.
    """
    input:
        records=rules.star_clean.output.records,
    output:
        **csv_files("star", "attrition", "robustness", "many_instruments"),
        **csv_files("star", "degenerate_schools", "update_map", "fixed_points"),
        **csv_files("star", "without_degenerate", "penalty_without"),
    log:
        f"{LOGS}/star_appendix.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("star"),
        settings=pick(STAR, "outcome", "sample"),
    script:
        "../scripts/star/appendix.py"


rule star_simulate:
    """Run one chunk of the Monte Carlo for the intervals of the compensatory policy's PRTE."""
    input:
        sample=rules.star_clean.output.sample,
        calibration=STAR_CALIBRATION,
    output:
        draws=f"{RESULTS}/chunks/star_coverage_{{chunk}}.parquet",
    log:
        f"{LOGS}/star_simulate_{{chunk}}.log",
    priority: 1
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("star"),
        policy=pick(STAR["compensatory"], "shares", "splits"),
        simulation=STAR["simulation"],
    script:
        "../scripts/star/simulate.py"


rule star_coverage:
    """Compute those intervals' coverage over all chunks, with standard errors of our size and of the published size."""
    input:
        draws=expand(rules.star_simulate.output.draws, chunk=range(STAR["simulation"]["chunks"])),
        estimators=rules.star_rt.output.estimators,
        published=PUBLISHED,
    output:
        **csv_files("star", "coverage", "coverage_rescaled"),
    log:
        f"{LOGS}/star_coverage.log",
    priority: 1
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        settings=pick(STAR, "outcome", "sample", "inference"),
        source=SOURCES["star"].as_param(),
    script:
        "../scripts/star/coverage.py"


rule star_audit_simulate:
    """Run one chunk of a Monte Carlo at the sample's own size, with the schools' own effects and with equal ones."""
    input:
        sample=rules.star_clean.output.sample,
        calibration=STAR_CALIBRATION,
    output:
        draws=f"{RESULTS}/chunks/star_audit_{{chunk}}.parquet",
    log:
        f"{LOGS}/star_audit_simulate_{{chunk}}.log",
    priority: 1
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("star"),
        simulation=STAR["audit"],
    script:
        "../scripts/star/audit_simulate.py"


rule star_audit:
    """Hold the standard errors against the estimates' spread over all those chunks, and compute the J test's size."""
    input:
        sample=rules.star_clean.output.sample,
        draws=expand(rules.star_audit_simulate.output.draws, chunk=range(STAR["audit"]["chunks"])),
    output:
        **csv_files("star", "standard_errors", "j_size"),
    log:
        f"{LOGS}/star_audit.log",
    priority: 1
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("star"),
    script:
        "../scripts/star/audit.py"


# The rule `verify` picks from these the tables that it holds against the stored ones.
RESULT_TABLES["star"] = STAR_CALIBRATION + outputs_of(
    "star_wald",
    "star_gmm",
    "star_rt",
    "star_crossfit",
    "star_appendix",
    "star_coverage",
    "star_audit",
)


rule star_exhibits:
    """Make the report's STAR tables and figures, and a macro for each number in its prose."""
    input:
        results=RESULT_TABLES["star"],
        sweeps=sweep_tables("star"),
        published=PUBLISHED,
    output:
        **tex_files("star", "estimators", "compensatory", "attrition", "robustness", "many_instruments"),
        **tex_files("star", "standard_errors", "without_degenerate", "j_size", "facts"),
        **figure_files("star", "school_effects", "penalty", "distortion", "compensatory", "coverage", "update_map"),
    log:
        f"{LOGS}/star_exhibits.log",
    priority: 1
    conda:
        ENVIRONMENT
    params:
        code=ALL_CODE,
        settings=STAR | {"inference": inference("star")},
        source=SOURCES["star"].as_param(),
        sweeps=sweep_tables("star"),
    script:
        "../scripts/star/exhibits.py"


# The atlas simulates the library's coverage on many designs. Two of those rest on the STAR sample, so its rules exist
# only when these do.
include: "atlas.smk"
