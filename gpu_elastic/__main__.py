"""python -m gpu_elastic"""

from gpu_elastic.cli import main

raise SystemExit(main())
