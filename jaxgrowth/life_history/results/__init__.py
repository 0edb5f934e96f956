"""Life histories as tables, a report and lines for Stock Synthesis."""
