"""Commands from people: their handling, their previews, and what is kept to undo them."""
