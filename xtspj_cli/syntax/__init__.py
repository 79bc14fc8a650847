"""Stata's text to plain frozen objects; nothing here touches data."""
