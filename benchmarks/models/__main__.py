"""Score default studies on models with known answers: ``python -m benchmarks.models``."""

import argparse
import sys
import time

import ergosde as es
from benchmarks.models import events, higher, large, literature
from benchmarks.models.score import CASES, HARD, answers, faults
from benchmarks.models.steps import check_step

GROUPS = {
    "literature": literature.CASES,
    "hard": HARD,
    "higher": higher.CASES,
    "large": large.CASES,
    "events": events.CASES,
}
LIMIT = 60
"""CPU seconds to the first answer."""
HEADER = "Model", "Method", "CPU seconds", "Step; error by laws at h and 4h", "Outcome"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"models, or {' or '.join(GROUPS)} (default: all)")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--first", action="store_true", help="leave out the grid of steps")
    arguments = parser.parse_args()
    names = [name for word in arguments.names or CASES for name in GROUPS.get(word, [word])]
    right, covered, seconds = [], [], []
    print(f"| {' | '.join(HEADER)} |\n{'|---' * len(HEADER)}|")
    for name in names:
        for seed in arguments.seeds:
            case, began = CASES[name], time.process_time()
            try:
                result = es.run_study(case.model(name), seeds=[seed], progress=False)
                str(result)
                seconds.append(time.process_time() - began)
                summary = result.answer if arguments.first else result.summary
                step, wrong = check_step(result)
                wrong += faults(case, summary)
                covered += [each.covers for each in answers(case, summary) if each.simulated]
                method = (
                    f"{summary['method']}; {summary.get('moments_from', {}).get('method', '–')}"
                )
                cells = method, f"{seconds[-1]:.0f}", step
            except Exception as error:  # A crash counts against the score.
                cells, wrong = ("–",) * 3, [repr(error)]
            right.append(not wrong)
            print(f"| {name} | {' | '.join(cells)} | {'; '.join(wrong) or 'right'} |", flush=True)
    print(f"\n{sum(right)} of {len(right)} studies are right.")
    print(f"{sum(each <= LIMIT for each in seconds)} gave their first answer within {LIMIT} s.")
    print(f"{sum(covered)} of {len(covered)} 95% intervals from simulation cover the truth.")
    sys.exit(not all(right))


if __name__ == "__main__":
    main()
