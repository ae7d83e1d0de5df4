"""Turn a formula's text into terms, and the terms and a data frame into numeric columns.

The steps run in this order:

1. ``parser.py`` reads the text into the terms that ``terms.py`` defines.
2. ``values/frames.py`` copies the columns that the terms name.
3. ``sample.py`` picks the rows that have all of those columns.
4. ``expansion.py`` expands each term into its columns, such as a category's dummies.
5. ``numeric.py`` gathers those with the treatment, fixed effects, clusters and weights, ready to be residualised.
"""
