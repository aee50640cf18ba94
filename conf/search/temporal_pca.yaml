# @package _global_
search:
  model:
    factors: {low: 2, high: 30}
    rotation: [geomin, promax, varimax]
