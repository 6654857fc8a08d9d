"""Flags, sweep files, limits, and the readers of users' files."""
