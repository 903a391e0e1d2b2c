"""Grammars: JSGF, rules, and their compilation or parsing."""
