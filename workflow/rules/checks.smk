# These rules hold a run against the stored results, store it, or compare runs. Each runs only by name: ./run verify.
#
# RESULTS is this run's folder, and EXPECTED is results/expected/, which holds the stored results. The earlier files of
# rules have put the paths of each study's CSV results in RESULT_TABLES, and those of the report's tables and figures in
# EXHIBITS. A stand-in is a public extract or a simulation that takes the place of a missing data file.

# These tables are neither verified nor stored. Warnings are prose, and estimators.csv and shares.csv repeat the two
# tables of GMM.
UNVERIFIED_STEMS = ("warnings", "gmm", "gmm_shares")

VERIFIED_TABLES = []
for paths in RESULT_TABLES.values():
    VERIFIED_TABLES += [path for path in paths if Path(path).stem not in UNVERIFIED_STEMS]
VERIFIED_TABLES.append(rules.scoreboard.output.board)

# Each table has the same name under the run's folder and under that of the stored results.
TABLE_PLACES = {
    "run": RESULTS,
    "expected": EXPECTED,
    "names": [os.path.relpath(path, RESULTS) for path in VERIFIED_TABLES],
}

# A snapshot keeps the figures too, for readers.
PICTURES = [path for path in EXHIBITS if path.endswith(".png")]

# This has a sentence for each missing data file, which says where to put it. If there is any, `verify` and `snapshot`
# have no inputs, so that they fail with that advice at once, and not after a whole run on stand-ins.
MISSING_DATA = [sources.where_to_put(study) for study, source in SOURCES.items() if source.is_stand_in]


rule verify:
    """Fail if the result tables of a run on the real data have drifted from those in results/expected/."""
    input:
        [] if MISSING_DATA else [*VERIFIED_TABLES, rules.record.output.record],
    log:
        f"{LOGS}/verify.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        places=TABLE_PLACES,
        missing=MISSING_DATA,
    script:
        "../scripts/verify.py"


use rule verify as snapshot with:
    """Store this run's tables and figures as the expected ones, after a change that is meant to move results."""
    input:
        [] if MISSING_DATA else VERIFIED_TABLES,
        pictures=[] if MISSING_DATA else PICTURES,
    log:
        f"{LOGS}/snapshot.log",


rule compare:
    """Set all finished runs side by side, on the console and in results/comparison.csv."""
    log:
        f"{LOGS}/compare.log",
    localrule: True
    conda:
        ENVIRONMENT
    script:
        "../scripts/compare.py"
