"""A set of a model's conditions as a `Problem`, by the same stages and tolerances as the whole model."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pyomo_diseconomy.errors import UnsupportedModelError
from pyomo_diseconomy.reading.conditions.envelopes import with_envelopes
from pyomo_diseconomy.reading.conditions.members import NO_COST, Members
from pyomo_diseconomy.reading.recovery import Recovery
from pyomo_diseconomy.reading.source.big_m import WrittenConstants
from pyomo_diseconomy.reading.source.components import Components, as_if_active
from pyomo_diseconomy.reading.source.expressions import Walker
from pyomo_diseconomy.reading.source.transcript import Source, checked, copy_of, mark_used
from pyomo_diseconomy.reading.stages import assembly_of
from pyomo_diseconomy.reading.symbolic.symbols import Symbols
from pyomo_diseconomy.support.arrays import Bools, Floats, spans, starts_of


class Subset:
    """The kept members, with some variables `pinned` at values, by symbol. The model is not changed.

    If it is `relaxed`, its products are replaced by their envelopes.

    Raises
    ------
    InfeasibleError
        If they plainly cannot hold.
    UnsupportedModelError
        If they lie outside the class. That can happen though the whole model is within it.
    """

    def __init__(
        self, members: Members, kept: Bools, pinned: Mapping[int, float] | None = None, relaxed: bool = False
    ) -> None:
        self._members = members
        self._kept = kept
        self._pinned = pinned or {}
        self._is_bounded = kept[members.first_variable :]
        released = members.held_by(kept, members.folded) & ~self._is_bounded
        source, written = self._read_again(released) if released.any() else self._selected()
        self._source = checked(self._with_bounds(source), written)
        if relaxed:
            self._source = with_envelopes(self._source)
        with as_if_active(members.components.declared_rows if self._source.declarations else []):
            try:
                self._assembly = assembly_of(self._source)
            except (OverflowError, ZeroDivisionError, np.linalg.LinAlgError) as error:
                raise UnsupportedModelError(
                    "The rows combine numbers into one that is too large or too small for floating point. "
                    "Rescale them."
                ) from error
        self.problem = self._assembly.problem

    def values(self, x: Floats) -> Floats:
        """The symbols' values at a point of the problem, with NaN for those in none of the rows."""
        values = Recovery(self._source, self._assembly).symbol_values(x)
        return np.where(self._source.symbols.used, values, np.nan)

    def _selected(self) -> tuple[Source, WrittenConstants]:
        """The kept rows of the first copy."""
        source = self._members.source
        written = self._members.written
        is_kept = self._kept[self._members.row_members]
        rows = np.flatnonzero(is_kept)
        start = np.array(written.start)
        sizes = np.diff(start)[rows]
        constants = [written.constants[place] for place in spans(start[rows], sizes).tolist()]
        written = WrittenConstants(
            written.lower[rows], written.upper[rows], starts_of(sizes).tolist(), constants
        )
        kept_rows = replace(source.rows.only(is_kept), origin=np.arange(len(rows)))
        constraints = [source.constraints[row] for row in rows.tolist()]
        return replace(source, rows=kept_rows, constraints=constraints), written

    def _read_again(self, released: Bools) -> tuple[Source, WrittenConstants]:
        """A new copy of the kept rows, as the first took these variables for numbers."""
        members = self._members
        walker = Walker(list(members.variables))
        for symbol in np.flatnonzero(released).tolist():
            if symbol in self._pinned:
                walker.data.assume(members.variables[symbol], self._pinned[symbol])
            else:
                walker.released.add(id(members.variables[symbol]))
        rows = list(map(members.component, np.flatnonzero(self._kept[: members.first_block]).tolist()))
        return copy_of(Components([NO_COST], rows), walker)

    def _with_bounds(self, source: Source) -> Source:
        """With the kept bounds and blocks."""
        members = self._members
        symbols = self._symbols(source.symbols)
        is_declared = self._kept[members.first_block : members.first_variable]
        declarations = [members.source.declarations[k] for k in np.flatnonzero(is_declared).tolist()]
        for declaration, declared in declarations:
            binaries, times = np.split(declared, [len(declaration.variables())])
            symbols.declared[declared] = symbols.used[declared] = True
            symbols.lower[binaries] = np.maximum(symbols.lower[binaries], 0.0)
            symbols.upper[binaries] = np.minimum(symbols.upper[binaries], 1.0)
            symbols.integer[times] &= symbols.lower[times] < symbols.upper[times]
        mark_used(symbols, source.objective_form, source.rows)
        is_held = self._is_bounded & members.is_fixed
        gapped = {
            symbol: domain
            for symbol, domain in members.domains.items()
            if symbols.used[symbol] and not (is_held[symbol] or symbol in self._pinned)
        }
        return replace(source, symbols=symbols, gapped=gapped, declarations=declarations)

    def _symbols(self, copied: Symbols) -> Symbols:
        """Those of a copy, with none yet marked as used."""
        lower, upper = self._members.bounds_in(self._kept)
        bare = self._members.bare
        symbols = copied.copy()
        # A new copy has further symbols, for its operations.
        shared = slice(bare.size)
        symbols.lower[shared] = lower
        symbols.upper[shared] = upper
        symbols.integer[shared] = bare.integer
        for symbol, value in self._pinned.items():
            symbols.lower[symbol] = symbols.upper[symbol] = value
        symbols.used[:] = symbols.declared[:] = False
        return symbols
