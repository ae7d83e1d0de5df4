"""The tables, figures and facts of the report's section on patents, whose prose is in ``paper/studies/patent/``.

Applications are sorted into groups by their examiner's leniency, and each threshold between groups is one instrument.
"""
