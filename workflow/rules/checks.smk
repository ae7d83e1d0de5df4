# Targets to call by name: verify, snapshot and compare.

# Warnings are prose, and the main table repeats the GMM family's own.
VERIFIED = [path for paths in RESULT_TABLES.values() for path in paths] + [rules.scoreboard.output.board]
VERIFIED = [path for path in VERIFIED if Path(path).stem not in ("warnings", "gmm", "gmm_shares")]
PLACES = {"run": RESULTS, "expected": EXPECTED, "names": [os.path.relpath(path, RESULTS) for path in VERIFIED]}
# With a stand-in these targets need no inputs, and so fail at once.
MISSING = [sources.where_to_put(study) for study, source in SOURCES.items() if source.is_stand_in]


rule verify:
    """Fail if a real-data run has drifted from results/expected/."""
    input:
        [] if MISSING else [*VERIFIED, rules.record.output.record],
    log:
        f"{LOGS}/verify.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        places=PLACES,
        missing=MISSING,
    script:
        "../scripts/verify.py"


# Make this run's results the expected ones.
use rule verify as snapshot with:
    input:
        [] if MISSING else VERIFIED,
        pictures=[] if MISSING else [path for path in EXHIBITS if path.endswith(".png")],
    log:
        f"{LOGS}/snapshot.log",


rule compare:
    """All finished runs side by side, on the console and in results/comparison.csv."""
    log:
        f"{LOGS}/compare.log",
    localrule: True
    conda:
        ENVIRONMENT
    script:
        "../scripts/compare.py"
