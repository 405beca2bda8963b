"""The search over integer variables, and over choices that act like them."""
