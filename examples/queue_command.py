"""The queue of queue_model.py as a program that prints CSV. It could be written in any language.

bbverify "P<=0.1 [ F<=5 q=5 ]" \\
    --simulator-cmd "python3 examples/queue_command.py --seed {seed} --runs {runs} --until {horizon}"
"""

import argparse
import random

parser = argparse.ArgumentParser()
parser.add_argument("--seed", type=int, required=True)
parser.add_argument("--runs", type=int, default=1)
parser.add_argument("--until", type=float, required=True)
parser.add_argument("--capacity", type=int, default=5)
arguments = parser.parse_args()
random.seed(arguments.seed)

print("trace_id,time,q")
for run in range(arguments.runs):
    time, q = 0.0, 0
    while time <= arguments.until:
        print(f"{run},{time:.9f},{q}")
        up, down = 1.0 * (q < arguments.capacity), 2.0 * (q > 0)
        time += random.expovariate(up + down)
        q += 1 if random.random() * (up + down) < up else -1
