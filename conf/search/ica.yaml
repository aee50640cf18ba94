# @package _global_
search:
  model:
    components: {low: 2, high: 20}
    method: [picard, extended_infomax, fastica]
