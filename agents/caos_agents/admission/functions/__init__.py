"""A user's function in a seat: how it is called, copied, and vetted for an exact search."""
