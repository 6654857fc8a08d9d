"""The paper's estimate, and the traps that it can fall into."""
