# @package _global_
# The study of Qi, Sun and Kang. Its figures need case=datanp48.m.
pmus: all
faults:
  count: 50
estimator:
  substeps: 1  # as the authors ran it, although that step is unstable on their case
