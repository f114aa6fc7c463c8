"""An engine's kernel, caught with the arguments that its own schedule gives it."""

from regimezoo.inference.driver import running
from regimezoo.inference.engine import choose_engine
from regimezoo.inference.engines.sweep import Sweep
from regimezoo.inference.optimisers.accelerated_em import Squarem
from regimezoo.inference.schedule import Advance


def first_advance(problem, method):
    """The first request to step the engine's own kernel, past any search for a start."""
    engine = choose_engine(problem.model, method)
    module = {"gibbs": Sweep, "em": Squarem}.get(engine.name, engine).__module__

    def until_it_advances():
        schedule, answer = engine.schedule(problem, 0, None), None
        while True:
            request = schedule.send(answer)
            if isinstance(request, Advance) and request.kernel.__module__ == module:
                return request
            answer = yield request

    return running.run(until_it_advances(), problem)
