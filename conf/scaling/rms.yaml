# Unit RMS for each sensor type.
name: rms
