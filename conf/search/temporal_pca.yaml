# @package _global_
defaults:
  - override /model: temporal_pca

search:
  model:
    factors: {low: 2, high: 30}
    rotation: [geomin, promax, varimax]
