# @package _global_
# What experiment=manifold_paper sets when the dataset is mixture.
dataset:
  subjects: [1, 2, 3, 4]
  h_freq: 30.0
  sfreq: 1000.0
  truth: whole
