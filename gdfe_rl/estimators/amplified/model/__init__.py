"""What counts a gate would give: a unitary, its noise, and imperfect fiducials."""
