"""Ranks: communicators, collectives, layouts and distributed sparse rows. All MPI is here."""
