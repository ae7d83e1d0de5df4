"""``leniency(judge)``: each case gets its judge's treatment rate in other cases, net of the controls.

A plain leave-one-out rate is lower in just the cases that the judge treated, so a cut among one judge's values would
sort the cases by their own treatment. This measure is learned from other folds of the cases instead. The scheme is our
own.
"""
