# A FreeSurfer subject with BEM surfaces: the user's own, or fsaverage.
name: freesurfer
subject: fsaverage  # the subject's folder name
subjects_dir: null  # the folder that holds it; null is the variable SUBJECTS_DIR
trans: null  # the head-to-MRI transform (*-trans.fif); fsaverage needs none
bem_path: null  # BEM surfaces or a solution (.fif); null uses the subject's bem/*.surf
spacing: null  # oct3, oct4, ico3, oct5 or ico4 on the cortex, or a volume grid's step in mm; null is oct5
orientation: auto  # fixed or free; auto is fixed on a surface and free in a volume
conductivity: [0.3, 0.006, 0.3]  # brain, skull and scalp, in S/m
