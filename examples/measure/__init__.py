"""Scripts behind the figures of the manual that the benchmark does not give."""
