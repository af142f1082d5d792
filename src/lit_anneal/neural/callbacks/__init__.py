"""Lightning callbacks: the schedule, the stages around the gradient steps, and the link to a run."""
