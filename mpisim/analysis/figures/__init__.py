"""Figures, in a style fit for print. Only this package imports matplotlib."""
