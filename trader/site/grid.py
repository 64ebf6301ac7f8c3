"""The grid connection."""

from typing import Self

from trader.settings import NonNegative, Settings
from trader.site.outages import Limit


class Grid(Settings):
    import_limit_kw: NonNegative
    export_limit_kw: NonNegative
    charging_from_grid: bool = True
    discharging_to_grid: bool = True
    # Whether batteries that may not charge from the grid may store PV while it serves the load.
    storing_before_load: bool = False

    def excess_kw(self, grid_kw: float) -> float:
        """What flows beyond a limit; negative for export."""
        return grid_kw - max(-self.export_limit_kw, min(grid_kw, self.import_limit_kw))

    def under(self, limit: Limit | None) -> Self:
        if not limit:
            return self
        return self.model_copy(
            update={
                "import_limit_kw": min(self.import_limit_kw, limit.supply_kw),
                "export_limit_kw": min(self.export_limit_kw, limit.intake_kw),
            }
        )
