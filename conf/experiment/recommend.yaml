# @package _global_
# The planner's study: our best method beside the paper's rule and random placement.
pmus: [8%g, 16%g, 25%g]  # of the generators, whatever the kind of site: 4, 8 and 12 for 48
methods: [expected_error, adaptive, random]
faults:
  count: 40
  skip_splits: true
expected_error:
  design_faults: 60
  skipped_branches: 0
  cover_grid: true
  trials: 12
