"""The live screen: one source at a time, watched in a worker and shown on every open page."""
