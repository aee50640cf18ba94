# @package _global_
search:
  model:
    wavelet: [db4, db8, sym8]
    neighbours: {low: 10, high: 40}
    floor: {low: 0.0, high: 1.0}
