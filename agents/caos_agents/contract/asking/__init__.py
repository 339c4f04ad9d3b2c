"""Asking a user's methods again, on other rows and other draws."""
