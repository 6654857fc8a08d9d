"""What every part shares: the errors, the recorded quantities, and text."""
