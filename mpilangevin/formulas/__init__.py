"""Formulas: text in, a plain tree out, and the algebra on it. Nothing else imports SymPy.

A formula is parsed and walked, never passed to `eval`, so a config or a stored run holds no code.
"""
