"""Score default studies on models with known answers: ``python -m benchmarks.models``."""

import argparse
import sys
import time

import ergosde as es
from benchmarks.models import literature
from benchmarks.models.score import CASES, HARD, answers, faults

GROUPS = {"literature": literature.CASES, "hard": HARD}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"models, or {' or '.join(GROUPS)} (default: all)")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    arguments = parser.parse_args()
    names = [name for word in arguments.names or CASES for name in GROUPS.get(word, [word])]
    right, covered = [], []
    print("| Model | Source | Method | Seconds | Outcome |\n|---|---|---|---|---|")
    for name in names:
        for seed in arguments.seeds:
            case, began = CASES[name], time.perf_counter()
            try:
                summary = es.run_study(case.model(name), seeds=[seed], progress=False).summary
            except Exception as error:  # A crash counts against the score.
                summary, wrong = {"method": "–"}, [repr(error)]
            else:
                wrong = faults(case, summary)
                covered += [each.covers for each in answers(case, summary) if each.simulated]
            right.append(not wrong)
            method = f"{summary['method']}; {summary.get('moments_from', {}).get('method', '–')}"
            cells = name, case.source, method, f"{time.perf_counter() - began:.0f}"
            print(f"| {' | '.join(cells)} | {'; '.join(wrong) or 'right'} |", flush=True)
    print(f"\n{sum(right)} of {len(right)} studies are right.")
    print(f"{sum(covered)} of {len(covered)} 95% intervals from simulation cover the truth.")
    sys.exit(not all(right))


if __name__ == "__main__":
    main()
