# STAR without the school whose two classrooms give it a degenerate variance.
name: no_degenerate_school
star:
  sample: {min_classrooms: 3}
