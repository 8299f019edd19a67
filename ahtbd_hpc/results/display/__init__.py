"""What the tables, the pictures, the page and the export share."""
