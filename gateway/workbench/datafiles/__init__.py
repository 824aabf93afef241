"""Reads tables as people, spreadsheets and historians write them."""
