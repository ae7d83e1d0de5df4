"""The tables, figures and facts of the report's section on Tennessee STAR, whose prose is in ``paper/studies/star/``.

STAR assigned students to small or regular classes at random within schools, so each school is one instrument.
"""
