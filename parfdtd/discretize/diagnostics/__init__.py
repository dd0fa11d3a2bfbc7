"""Warnings about accuracy, found before the run."""
