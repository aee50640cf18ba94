# µV for EEG, fT for magnetometers, fT/cm for gradiometers.
name: microvolts
