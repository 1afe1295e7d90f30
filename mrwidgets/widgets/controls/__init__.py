"""The parts that change a study."""
