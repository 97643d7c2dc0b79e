"""The one reader that every table goes through: a file or DataFrame becomes a `Grid`, and that a `Table`."""
