"""One run: its layers, its record, its memory and cost."""
