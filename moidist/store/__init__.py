"""Zarr checkpoints and the record of evaluations; docs/store.md describes the format.

The driver is the only writer. A store holds data only, never a pickle.
"""
