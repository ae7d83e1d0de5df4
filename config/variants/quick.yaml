# The paper's specification with few replications and draws. Estimates are the same; simulated results are rough.
name: quick
star:
  simulation: {replications: 20, chunks: 2}
  audit: {replications: 20, chunks: 1}
patent:
  bounds: {draws: 50}
  steps: {draws: 20}
  weighting_check: {draws: 20}
theory: {replications: 20}
