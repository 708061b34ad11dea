"""Running a study. Each package here uses only those below it.

levels       a level as a Dask graph; its tasks ask for evaluations
dispatch     the driver looks those up, deals out the missing ones and writes them down
scheduling   where graphs and evaluations run: this process, or a cluster
running      one call of the model, made safely
"""
