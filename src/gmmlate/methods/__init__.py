"""The work behind the public methods of ``Fit``, as functions of the objects that a ``Fit`` wraps.

Nothing here raises a warning. A function that has any returns them beside its result, so that ``Fit`` can raise them at
the user's call, and the command and the workflow can keep them for a study's report.
"""
