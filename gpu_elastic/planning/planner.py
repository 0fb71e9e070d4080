from gpu_elastic.planning.problem import DiscreteProblem

discretise = DiscreteProblem
