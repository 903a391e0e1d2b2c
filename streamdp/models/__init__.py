"""Compiling, storing and mapping model folders."""
