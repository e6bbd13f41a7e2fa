"""Trees: their public form, their text, and distances and searches on them."""
