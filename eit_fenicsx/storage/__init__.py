"""Bytes on disk: atomic writes, tolerant text decoding and the cache folder."""
