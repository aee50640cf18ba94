# @package _global_
# eLORETA, a linear inverse, through MNE.
defaults:
  - override /head: template

model:
  name: eloreta
  module: minimum_norm
  method: eLORETA  # eLORETA, dSPM, sLORETA or MNE
  lambda2: 0.1111111111111111  # the regularization, 1 / SNR²
  depth: auto  # exponent of depth weighting; auto is none for fixed orientations, 0.8 for free ones
  sensors: all  # the channels to fit: all, meg or eeg; the others are only predicted
