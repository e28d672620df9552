"""What is calibrated, from parameters to a channel: circuits and their files, functions and pulses."""
