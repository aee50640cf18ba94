# fsaverage with a three-layer BEM. It needs no MRI and no download.
name: template
spacing: null  # oct3, oct4, ico3, oct5 or ico4 on the cortex, or a volume grid's step in mm; null is oct5
orientation: auto  # fixed or free; auto is fixed on a surface and free in a volume
conductivity: [0.3, 0.006, 0.3]  # brain, skull and scalp, in S/m
