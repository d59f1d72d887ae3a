"""An order for jobs whose parts run side by side, each on its own machine.

This is the concurrent open shop problem. The primal-dual rule of Mastrolilli, Queyranne, Schulz,
Svensson and Uhan is within a factor of two of the optimum.
"""

from collections import defaultdict
from collections.abc import Mapping


def open_shop_order(
    weights: Mapping[str, float], work: Mapping[str, Mapping[str, float]]
) -> list[str]:
    """Fill the order from its end: the busiest machine's job of least weight for its work."""
    jobs_on: defaultdict[str, dict[str, float]] = defaultdict(dict)
    for job in weights:
        for machine, time in work.get(job, {}).items():
            if time > 0:
                jobs_on[machine][job] = time
    load = {machine: sum(jobs.values()) for machine, jobs in jobs_on.items()}
    weight, backwards = dict(weights), []
    while load:
        jobs = jobs_on[max(load, key=load.__getitem__)]
        rate, last = min((weight[job] / time, job) for job, time in jobs.items())
        for job, time in jobs.items():
            weight[job] -= rate * time
        del weight[last]
        backwards.append(last)
        for machine, time in work[last].items():
            if jobs_on[machine].pop(last, None):
                load[machine] -= time
                if not jobs_on[machine]:
                    del load[machine]
    return [*weight, *reversed(backwards)]
