# @package _global_
defaults:
  - override /model: ica

search:
  model:
    components: {low: 2, high: 20}
    method: [picard, extended_infomax, fastica]
