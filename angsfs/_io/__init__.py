"""Files, tables, threads and memory: what every layer needs."""
