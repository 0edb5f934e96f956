"""The ageing-error matrix: its formulas, its files and Stock Synthesis's lines."""
