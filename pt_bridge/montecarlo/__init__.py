"""The one loop over replicates: seeds, batches, threads and Dask."""
