"""All that knows Dask: graphs, tasks, waiting, memory and the cache. It knows no statistics."""
