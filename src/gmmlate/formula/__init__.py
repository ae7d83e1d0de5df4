"""From a formula's text to terms, and from terms and a data frame to columns."""
