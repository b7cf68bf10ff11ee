"""Dense linear algebra on tall blocks whose rows are spread over ranks."""
