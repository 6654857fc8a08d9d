"""The fast engine. docs/method.md derives its formulas."""
