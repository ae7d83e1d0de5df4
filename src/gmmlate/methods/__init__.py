"""The work behind the methods of ``Fit``, as functions of the fit's inside.

Nothing here raises a warning. A function that has any returns them beside its result, so that ``Fit`` can raise them at
the user's call, and a study can keep them for its report.
"""
