"""Every number in the paper's prose comes from a generated macro."""

import re

# The arguments of these commands are keys, labels and options, which may hold digits.
COMMANDS = "cite[tp]|PaperPart|PaperExhibit|usepackage|documentclass|includegraphics"

COMMENT = r"%.*"
DEFINITION = r"\\newcommand.*"
COMMAND_WITH_ARGUMENTS = rf"\\(?:{COMMANDS})(?:\[.*?\])?\{{[^}}]*\}}"
NOT_PROSE = re.compile(f"{COMMENT}|{DEFINITION}|{COMMAND_WITH_ARGUMENTS}")


def test_no_result_is_typed_into_the_report(root):
    for path in root.glob("paper/**/*.tex"):
        prose = NOT_PROSE.sub("", path.read_text(encoding="utf-8"))
        # An estimator's name and the paper's year are no results.
        prose = prose.replace("2SLS", "").replace("(2026)", "")

        words_with_digits = re.findall(r"\S*\d\S*", prose)

        assert words_with_digits == [], path.name
