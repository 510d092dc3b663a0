"""The queue of queue_model.py in SimPy (pip install simpy).

bbverify "P<=0.1 [ F<=5 q=5 ]" --simulator examples/simpy_queue.py:run
"""

import simpy


def run(rng, horizon, capacity=5, arrival=1.0, service=2.0):
    env = simpy.Environment()
    server = simpy.Resource(env)

    def length():
        return server.count + len(server.queue)

    def job():
        with server.request() as turn:
            yield turn
            yield env.timeout(rng.exponential(1 / service))

    def arrivals():
        while True:
            yield env.timeout(rng.exponential(1 / arrival))
            if length() < capacity:
                env.process(job())

    env.process(arrivals())
    # One event at a time, so that the run can be stopped early. Of rows at one instant, the last counts.
    while True:
        yield {"time": env.now, "q": length()}
        env.step()
