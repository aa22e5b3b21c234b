"""Reads and checks a case directory."""
