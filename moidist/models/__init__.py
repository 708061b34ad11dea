"""A checked `Model`, and ways of bringing one: programs, factories and other libraries."""
