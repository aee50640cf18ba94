# @package _global_
# The mixed-norm estimate, a sparse inverse, through MNE.
defaults:
  - override /head: template

model:
  name: mxne
  alpha: 20.0  # the penalty, in percent of the smallest one that leaves no source
  depth: 0.9  # exponent of depth weighting; auto is none for fixed orientations, 0.8 for free ones
  sensors: all  # the channels to fit: all, meg or eeg; the others are only predicted
