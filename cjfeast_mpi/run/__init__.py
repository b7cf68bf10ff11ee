"""One solve from end to end: placing, planning, the slices, stopping and the report."""
