"""The tables, figures and prose of the report's section on Tennessee STAR."""
