"""One run from start to finish: the time loop, its recording, and stopping early."""
