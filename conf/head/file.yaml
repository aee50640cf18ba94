# A forward solution that MNE saved.
name: file
path: null  # the *-fwd.fif file
orientation: auto  # fixed or free; auto is fixed on a surface and free in a volume
subjects_dir: null  # FreeSurfer's subjects folder, for exact MNI coordinates
