"""The reader of a later release, which makes another problem of the same model."""

from dataclasses import replace

from pyomo_diseconomy.reading import entry as reading


def read_differently(monkeypatch):
    """From now on the variables and rows come in reverse, and the cost has another constant."""
    components_of, init = reading.components_of, reading.Reading.__init__

    def reversed_components(*arguments):
        found = components_of(*arguments)
        found.model_variables.reverse()
        found.rows.reverse()
        return found

    def shifted(self, *arguments):
        init(self, *arguments)
        outer = self.problem.outer
        if outer.power == 1:
            outer = outer._replace(offset=outer.offset - outer.factor)
            self.problem = replace(self.problem, constant=self.problem.constant + 1, outer=outer)

    monkeypatch.setattr(reading, "components_of", reversed_components)
    monkeypatch.setattr(reading.Reading, "__init__", shifted)
