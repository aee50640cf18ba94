# Concentric spheres fitted to the electrodes, filled with a grid of free dipoles.
name: sphere
spacing: null  # the grid's step in mm; null is 15
