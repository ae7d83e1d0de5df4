# The least that exercises every rule.
star:
  compensatory: {shares: [0.5, 0.9], splits: 2}
  simulation: {replications: 4, chunks: 2}
  audit: {replications: 3, chunks: 1}
patent:
  j_groups: [3, 4]
  bounds: {caps: [3], draws: 20}
  steps: {exponents: [0.4], draws: 20}
  weighting_check: {draws: 3}
sweeps:
  star_samples: {star.sample.min_classrooms: null, star.sample.pre_switch: null}
  patent_cuts: {patent.groups: [4, 5], patent.winsorise: null}
theory: {replications: 3, rows: 500}
paper: {engine: typst}
