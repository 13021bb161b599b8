"""The parts of an `Image`: its values, its pixels and its figures of merit."""
