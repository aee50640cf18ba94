# @package _global_
# The inverse paper's whole ensemble: its five scalings, each with five seeds.
defaults:
  - inverse_paper

ensemble:
  scalings: [paper1, paper2, paper3, paper4, paper5]
  seeds: 5
