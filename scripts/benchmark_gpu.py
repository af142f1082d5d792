"""Times a step on the CPU's kernels and on a GPU, and shows which of them `accelerator=auto` takes.

Without a GPU it still counts the operations that a step would launch on one.
"""

import argparse
import warnings
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode

import lit_anneal
from lit_anneal.config.loading import split_arguments
from lit_anneal.engine.placement import placement
from lit_anneal.neural.data import stack_couplings
from lit_anneal.neural.models.families import build_model
from lit_anneal.neural.models.family import Start
from lit_anneal.neural.planning import prefers_cpu
from lit_anneal.runs.planning import plan_run
from lit_anneal.runs.settings import checked_config, collect
from lit_anneal.runs.source import problem_groups
from lit_anneal.util.text import table

CASES = {
    "chain 128, VCA": "config=paper/chain problem.size=128",
    "EA 10x10, VCA": "config=paper/ea10",
    "EA 10x10, VQA": "config=paper/ea10 protocol=vqa",
    "SK 100, VCA": "config=paper/sk100",
    "Wishart 32, VCA": "config=paper/wishart32",
    "frontier, EA 40x40": "problem.size=40",
    "frontier, SK 500": "problem.kind=sk problem.size=500",
}
GPU_BACKENDS = ("torch", "cuda-graph")


class Launches(TorchDispatchMode):
    """Counts the operations that are not views."""

    count = 0

    def __torch_dispatch__(self, operation: Any, types: Any, arguments: Any = (), options: Any = None) -> Any:
        self.count += not (operation.is_view or "_unsafe_view" in operation.name())
        return operation(*arguments, **(options or {}))


def survey(settings: list[str]) -> tuple[int, str]:
    """The operations in a step's sampling and gradient, and the device that `auto` takes if it may."""
    config = checked_config(collect(split_arguments(settings)))
    place = placement(config.trainer, config.threads)
    state = plan_run(config, problem_groups(config.problem), place)
    config = state.configs[0]
    model = build_model(config.model, state.problems, Start(config.seed, config.anneal, {}))
    protocol = getattr(lit_anneal, config.protocol.upper())
    choice = "CPU" if prefers_cpu(config, model, place.threads, protocol.quantum) else "GPU"
    module = protocol(model, config.train.samples, estimator=config.train.estimator).to("meta")
    module.set_fluctuations(1.0, 1.0)
    batch = stack_couplings(state.problems).to(torch.device("meta"))
    with Launches() as launches:
        module.estimate(batch)[0].backward()
    return launches.count, choice


def timed(settings: list[str], steps: int) -> tuple[float | str, float | None]:
    """Milliseconds a step or the failure, and the mean final energy."""
    brief = [f"anneal.n_warmup={steps - 1}", "anneal.n_annealing=1", "anneal.n_train=1", "eval.samples=64"]
    settings = [*settings, *brief]
    problems = problem_groups(checked_config(collect(split_arguments(settings))).problem)[0]
    try:
        result = lit_anneal.solve(problems, **dict(split_arguments(settings)))
    except RuntimeError as error:
        return f"failed: {str(error).partition(chr(10))[0][:60]}", None
    energy = sum(each.mean_energy for each in result.instances) / len(problems)
    return round(1e3 * result.anneal_seconds / result.steps, 2), round(energy, 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, nargs="+", default=[1, 25])
    parser.add_argument("--steps", type=int, default=50)
    options = parser.parse_args()
    rows = []
    devices = [["trainer.accelerator=cpu"]]
    if torch.cuda.is_available():
        print(torch.cuda.get_device_name())
        devices += [["trainer.accelerator=cuda", f"model.backend={name}"] for name in GPU_BACKENDS]
    for name, text in CASES.items():
        for instances in options.instances:
            settings = [*text.split(), f"problem.instances={instances}"]
            times, energies = zip(*(timed(settings + device, options.steps) for device in devices))
            rows.append([name, instances, *survey(settings), *times, ", ".join(map(str, energies))])
    timings = ["CPU, ms", *(f"{name}, ms" for name in GPU_BACKENDS)][: len(devices)]
    print(table(["case", "instances", "operations", "auto takes", *timings, "final energies"], rows))
    print("The final energies of a row should be close: all devices draw the same random numbers.")


if __name__ == "__main__":
    warnings.simplefilter(
        "ignore", lit_anneal.InputWarning
    )  # the problem's keys, which `solve` has no use for
    main()
