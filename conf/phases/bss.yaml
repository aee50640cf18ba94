fit: {iterations: 600, patience: null, learning_rate: 2.0e-3, schedule: cosine, clip: 0.1, l1: 0.0, l2: 0.0}
sparse: {iterations: 1200, patience: null, learning_rate: 2.0e-3, schedule: cosine, clip: 0.1, l1: 0.01, l2: 0.01}
