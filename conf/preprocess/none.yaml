# Changes no sample.
l_freq: null        # high-pass edge, Hz
h_freq: null        # low-pass edge, Hz
sfreq: null         # new sampling rate, Hz
tmin: null          # start of the window, s; null keeps the data's own
tmax: null          # end of the window, s
baseline: null      # true: subtract the mean up to 0 s; or [start, end] in s
reference: null     # average, or channels such as [M1, M2]
reject: null        # drop trials in which an EEG channel spans more than this, µV
