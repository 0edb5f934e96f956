"""A result's document, as text, a web page or a folder."""
