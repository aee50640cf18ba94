# @package _global_
# Gamma-MAP, a sparse Bayesian inverse, through MNE.
defaults:
  - override /head: template

model:
  name: gamma_map
  alpha: 2.0  # the assumed noise variance, in units of that of a condition's average
  iterations: 200  # the most updates of the variances
  depth: auto  # exponent of depth weighting; auto is none for fixed orientations, 0.8 for free ones
  sensors: all  # the channels to fit: all, meg or eeg; the others are only predicted
