"""Calling the user's code, in this process or in one that may hang and crash.

An `Evaluator` turns points into a `Batch`. It makes one `call` for each point, or one for all if
the problem is vectorized. A call gives an `Answer`: `outputs` finds the values, error bounds and
constraints in what the model returned, `reader` checks their shapes, and `numbers` converts them.
`isolation` lets all that happen in a child process, which runs `serving` and `pools`. That process is
started by `forking` and `child` on POSIX, and by `spawning` on Windows.
"""
