# @package _global_
# Jung et al. (1998): logistic infomax. With dataset=files it takes a continuous recording and
# adds the moving correlations; any other dataset gives the paper's analysis of ERPs.
defaults:
  - override /model: ica

model:
  method: infomax
  window: 34.0
