"""Effects that are no average of the Wald estimates: on all compliers, at each margin, and on everyone."""
