"""Every figure, table of text and HTML view. Matplotlib is imported only when a picture is made."""
