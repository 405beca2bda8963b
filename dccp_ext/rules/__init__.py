"""The rule table, and what reads it."""
