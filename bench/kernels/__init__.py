"""The kernels' throughput and resources, and the machine's roofline."""
