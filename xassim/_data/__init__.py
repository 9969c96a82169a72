"""Recognise and check what users bring, once. Code above this layer can trust what it returns."""
