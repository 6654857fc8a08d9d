"""The dense engine, which takes any gates. It is the paper's Algorithm 1."""
