"""Filters, beats and wave boundaries."""
