"""The parts of scripts/calibration.py."""
