"""A stock's data, and readers of Lowestoft files, ASAP3 files and plain tables."""
