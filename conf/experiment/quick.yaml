# @package _global_
pmus: [4%, 8%, 16%, 25%, 50%]  # of the free sites: 2, 4, 8, 12 and 24 of 48
faults:
  count: 10
