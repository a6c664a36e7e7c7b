"""LaTeX and plain text for equations, and for the words around them."""
