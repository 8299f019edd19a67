"""From the text of an expression to symbols."""
