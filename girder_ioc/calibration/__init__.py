"""Pure fits for commissioning: a cam's calibration from a sweep, and the pose and cam angles from a survey."""
