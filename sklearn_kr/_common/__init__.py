"""Tools that know nothing of measures: compilation, threads, limits, arguments."""
