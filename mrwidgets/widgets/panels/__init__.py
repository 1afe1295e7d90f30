"""The parts that show a study in words, tables and links."""
