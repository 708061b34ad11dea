"""Running a level: its Dask graph, the cluster, and the model behind both.

A method asks for evaluations from inside a task (`replay`). The driver looks them up in the
`ledger`, deals out the missing ones (`dispatch`), and runs the task again with the answers.
"""
