# Targets to call by name: verify, snapshot, compare, and parts of the other rules' work.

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
    script:
        "../scripts/compare.py"


# A further name for a target, with the rule that makes its files.
BOTH = {"records": "clean", "tables": "exhibits", "figures": "exhibits"}
ALIASES = {"star": BOTH | {"calibrate": "clean", "compensatory": "rt", "audit": "coverage"}}
ALIASES["patent"] = BOTH | {"project": "rt", "steps": "bounds", "hull_coverage": "coverage"}
ALIASES["patent"] |= dict.fromkeys(["examiners", "tails", "weighting_check"], "appendix")
TARGETS = {f"{study}_{alias}": outputs(f"{study}_{to}") for study in SCORED for alias, to in ALIASES[study].items()}
TARGETS |= {f"{study}_estimate": outputs(f"{study}_wald", f"{study}_rt") for study in SCORED}
TARGETS |= {f"studies_{study}_estimate": files for study, files in OWN.items()}
for target, files in TARGETS.items():

    rule:
        name:
            target
        input:
            files,
