# @package _global_
# The published protocol of the inverse paper (O'Reilly et al. 2024), one member of its ensemble.
# With model=eloreta or model=mxne it gives the paper's settings for those.
# The whole ensemble: ensemble.scalings=[paper1,paper2,paper3,paper4,paper5] ensemble.seeds=5
defaults:
  - override /preprocess: meeg
  - override /scaling: paper5
  - override /phases: inverse_paper
  - override /head: template
  - override /model: inverse_rnn
  - override /dataset: simulated_meeg

head:
  spacing: oct3
