"""What is calibrated, from parameters to a channel: circuits, functions and pulses."""
