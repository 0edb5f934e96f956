"""Mean weights by source, year and age, from tables, single fish or a `wt.dat`."""
