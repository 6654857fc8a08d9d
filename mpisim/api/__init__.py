"""The functions through which a Python program runs mpisim."""
