"""The recurrent network and its trainer. Nothing here knows of EEG."""
