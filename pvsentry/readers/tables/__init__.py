"""Tables in any layout: from rows of text, by way of columns with a meaning, to events."""
