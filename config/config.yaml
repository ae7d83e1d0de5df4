# The paper's specification. Edit a value here, or lay a file over this one:
#   snakemake --cores 8 --configfile config/variants/quick.yaml
# An unknown key, a key that stands twice or a bad value stops the run. docs/config.md explains variants and sweeps.

# A run writes to results/<name>/ and figures/<name>/. "expected" and the ending "_stand_in" are reserved. Put quotes
# around a name that looks like a number, such as "1.10".
name: default  # Of this run.
level: 0.95  # Of every interval and region; tests have size 1 - level.

replicate: [star, patent, theory]  # The paper's studies to run. With [], the report is your own studies' alone.

# Your own studies. Each gets results/<name>/studies/<study>/ and a section of the report; docs/studies.md has the keys.
studies:
#  college:
#    path: data/card.csv
#    formula: "lwage ~ [college ~ nearc2 + nearc4] | region"

# Each sweep estimates one study at every combination of its values, and gets results/<name>/sweeps/<sweep>.csv and a
# specification curve in the report. In an overlay, null switches a sweep or one of its keys off.
sweeps:
  star_samples:
    star.outcome: [math, reading]  # Both scores,
    star.sample.min_classrooms: [2, 3]  # with and without schools of two classrooms,
    star.sample.pre_switch: [false, true]  # and with and without the years after a change of class type.
  patent_cuts:
    patent.groups: [4, 5, 6, 7, 8]  # Coarser and finer leniency groups,
    patent.winsorise: [null, 0.99]  # with and without the outcome's tail.

data:
  require_real: false  # true makes a missing data set an error, in place of a demonstration in results/<name>_stand_in/.
  timeout: 10  # Seconds to wait on a download that has stalled.
  star:
    path: null  # A local copy. null looks in $GMMLATE_DATA, resources/raw/ and ../shared/data/.
    sha256: b295e5ab11b56f89aecd289afbe68965130969df54344041711b48fd01fa80eb  # A download must have this hash.
    urls:  # Tried in order when there is no local copy, unless GMMLATE_OFFLINE=1.
      - https://raw.githubusercontent.com/benbhansen-stats/propertee/c7c46f375f64c133a8268b232cfdf9023b5e9d38/data-raw/STAR_Students.RData
      - https://raw.githubusercontent.com/tobhatt/CorNet/38b9c37d5a86bc87950945d6ddb1ceb5354a45ba/data/STAR_Students.RData
  patent:
    path: null  # As for STAR. The journal's own Stata file serves too.
    sha256: b00821d9d3aa8747c6b803362de718b0915d29182e0b60270f744c96b19b50e2  # As for STAR.
    urls:  # As for STAR.
      - https://raw.githubusercontent.com/kolesarm/ManyIV/0b82852cd2cbd6f48b0223be01443ef5443566b2/data/fhl.rda
    stand_in_seed: 1  # Of the simulation that runs when the file is absent.

star:
  outcome: math  # math or reading, standardised within grade.
  sample:
    grades: [0, 1, 2, 3]  # 0 is kindergarten.
    drop_movers: true  # Drop students seen in more than one school.
    min_rows: 10  # Drop schools with fewer rows,
    min_per_arm: 3  # or with fewer in small or in regular classes,
    min_classrooms: 2  # or with fewer classrooms. With only two, a school's clustered variance is degenerate.
    exclude_schools: []  # School codes to drop.
    pre_switch: false  # true keeps a student's rows only until the class type first changes.
  inference:
    cluster: [classroom, student]  # None, one or both; for the weighting matrix and the standard errors.
    correction: none  # none (the paper), cr1, or leverage (the library's default).
    variance: fixed_residuals  # fixed_residuals (the paper), robust (the library's default), or conventional.
  compensatory:
    shares: [0.5, 0.6, 0.7, 0.8, 0.9, 0.95]  # Of new places that go to the lower half of schools.
    splits: 40  # Random halvings of each school's students, here and in the simulation.
    seed: 1  # Of the splits.
  simulation:
    replications: 500  # Of the coverage simulation.
    blocks: 2  # Independent cohorts in a replication, each the size of the sample.
    chunks: 4  # Jobs to spread the replications over. It changes no result.
    seed: 2  # Replication r draws from (seed, r).
  audit:
    replications: 300  # For the standard-error benchmark and the J test's size.
    chunks: 2  # As above.
    seed: 3  # As above.

patent:
  outcomes: [citations, follow_on]  # The first is the headline; the policy is bounded for each.
  winsorise: null  # 0.99 pulls each outcome in to its 1st and 99th percentiles.
  transform: none  # After that: none, log1p, asinh, or positive for whether it is above zero.
  groups: 7  # Q, the number of leniency groups, from 3. Where a pooled gain is negative, as at 6, there are no bounds.
  sample:
    first_year: 2001  # Application years to keep, from this
    last_year: 2009  # to this.
    min_examiner_cases: 1  # Drop examiners with fewer applications.
  inference:
    cluster: [examiner]  # [examiner], [art_unit], or [] for none.
    correction: cr1  # cr1 (the paper), none, or leverage (the library's default).
    variance: fixed_residuals  # As for STAR.
  tails:
    top: 0.001  # The report gives the part of the headline outcome that this share of applications holds,
    winsorise: [0.999, 0.99]  # and repeats the estimates with it winsorised at each of these,
    transform: [log1p, positive]  # and under each of these.
  j_groups: [3, 20]  # The J test is repeated for every Q in this range.
  bounds:
    dictionary: cell  # The surrogate's types: cell (cell by margin) or pooled (margins). The report gives both.
    caps: [3, 4, 5]  # On the frontier effect, as multiples of the largest Wald estimate.
    draws: 1000  # Of the multiplier bootstrap.
    step: 0.45  # The numerical delta method's step is n^-step. The coverage experiment below chose it.
    seed: 4  # Of the multipliers.
  steps:
    exponents: [0.25, 0.3333, 0.4, 0.45, 0.49]  # Steps to compare, on the data and in the coverage experiment.
    draws: 400  # For each, on the data.
  weighting_check:
    draws: 200  # Of the pairs cluster bootstrap.
    seed: 5  # Of its resampling.
  coverage:
    rerun: false  # true reruns this slow experiment for the report; false prints the stored results/expected/ one.
    replications: 400  # Simulated samples.
    draws: 200  # Multiplier draws for each sample and step.
    chunks: 8  # As above.
    seed: 6  # As above.

theory:
  replications: 500  # Of the laboratory simulation.
  rows: 5000  # In each sample.
  seed: 7  # As above.

atlas:  # Only for ./run atlas.
  designs: []  # The names of those to rerun, beside the stored results of the rest. Empty means all.
  replications: 1000  # Samples of each design.
  chunks: 20  # As above.
  seed: 18  # As above.

paper:
  engine: auto  # latexmk, tectonic or typst; auto takes the first that works.
