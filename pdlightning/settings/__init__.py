"""From names and plain data to objects: plugins and their options."""
