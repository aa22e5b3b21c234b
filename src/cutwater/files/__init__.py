"""Reads JSON and tables as people save them, and says what is wrong with them."""
