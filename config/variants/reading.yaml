# STAR with reading scores in place of math.
name: reading
star:
  outcome: reading
