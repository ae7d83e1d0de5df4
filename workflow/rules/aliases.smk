# Further names for targets, each with the rules that make its files.

ALIASES = {"records": ["clean"], "estimate": ["wald", "rt"], "tables": ["exhibits"], "figures": ["exhibits"]}
OF_STUDY = {
    "star": {"compensatory": ["rt"], "audit": ["coverage"]},
    "patent": dict.fromkeys(["examiners", "tails", "weighting_check"], ["appendix"])
    | {"project": ["rt"], "hull_coverage": ["coverage"]},
}
TARGETS = {f"studies_{study}_estimate": files for study, files in OWN.items()}
for study in SCORED:
    for alias, names in (ALIASES | OF_STUDY[study]).items():
        TARGETS[f"{study}_{alias}"] = outputs(*(f"{study}_{name}" for name in names))

for target, files in TARGETS.items():

    rule:
        name:
            target
        input:
            files,
