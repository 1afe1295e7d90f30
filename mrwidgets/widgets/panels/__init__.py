"""The parts of an explorer around its plots."""
