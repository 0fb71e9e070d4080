"""The benchmarks and studies of gpu_elastic. `python -m bench --help` describes the main one.

| folder | job |
|---|---|
| race | the race against the peers, and its report: `python -m bench` |
| peers | the drivers of Devito and Deepwave |
| gradient | what a gradient costs, beside Deepwave's |
| kernels | the kernels' throughput and resources |
| costs | what some features cost |
| accuracy | studies of accuracy and stability |
| verification | the paper's experiments |
| compare | this checkout against another one |
| problems | the cases, and their reference solutions |
| common | the machine's description, and timing |

The modules beside this file only start commands: `python -m bench.warp` runs `costs/warp.py`.
"""
