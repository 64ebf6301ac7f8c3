"""What a reader of a run's totals must be told, in a terminal and in a report alike."""

from adapters.ledger.reader import Summary
from trader.accounting.heat import unserved_heat
from trader.accounting.totals import describe_overload
from trader.site.assumptions import about_the_tariff, part_periods, warnings_for


def warnings_of(summary: Summary) -> list[str]:
    site, lines = summary.site, warnings_for(summary.site)
    if summary.first_overload:
        where = "members' grid limits"
        if not site.pool:
            where = f"the grid limits, first {describe_overload(site, *summary.first_overload)}"
        lines.append(f"{summary.grid_overload_kwh:,.1f} kWh flowed beyond {where}.")
    return lines + unserved_heat("the pool" if site.pool else "the run", summary.heat_unserved_kwh)


def cautions_of(summary: Summary) -> list[str]:
    site, lines = summary.site, []
    if site.batteries:
        lines.append(
            f"Stored energy changed by {summary.stored_energy_change_kwh:+,.1f} kWh, worth "
            f"{summary.stored_energy_value_eur:+,.2f} {site.currency}; that is not in the total."
        )
    if summary.owed_kwh > 0.05:
        lines.append(
            f"Loads are still to get {summary.owed_kwh:,.1f} kWh before their next deadline; "
            "that is not in the total."
        )
    if count := summary.provisional_intervals:
        lines.append(f"{count} intervals are provisional: a reading or a price had to be assumed.")
    if count := summary.intervals_without_bid:
        lines.append(f"{count} intervals had no bid from the strategy, and so no expected cost.")
    if site.pool:
        lines.append(
            "Idle and hindsight are those of each member alone. `trader statement` gives their "
            "bills."
        )
    if site.market.imbalance.rule == "recorded":
        lines.append(
            "Imbalance is settled at recorded prices. Their spikes make the total largely chance, "
            "and hindsight is no bound on it."
        )
    days = summary.first_day, summary.last_day
    return lines + part_periods(site, *days) + about_the_tariff(site, *days)


def notes_of(summary: Summary) -> list[str]:
    return [note + f" ({count} times)" * (count > 1) for note, count in summary.notes.items()]
