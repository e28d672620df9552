"""Devices run fiducials around a gate, and meter what they ran."""
