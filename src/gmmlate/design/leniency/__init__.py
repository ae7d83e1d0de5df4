"""``leniency(judge)``: each case gets its judge's treatment rate in other cases, net of the controls."""
