// What was earned, against what was expected and what was possible.
"use strict";

function running(values) {
  let sum = 0;
  return values.map((value) => (sum += value ?? 0));
}

const minus = (these, those) => these.map((value, n) => value - those[n]);
const openDay = (day) => (location.hash = `day/${day}`);

function cumulativeChart(money) {
  const x = money.days, expected = running(money.expected_eur);
  // Taking the days' errors as independent, their bands add as squares.
  const edge = (edges, sign) => running(edges.map((value, n) => (value === null ? 0 : (value - money.expected_eur[n]) ** 2)))
    .map((square, n) => expected[n] + sign * Math.sqrt(square));
  return chart([
    ...band("10–90% band", x, edge(money.low_eur, -1), edge(money.high_eur, 1), MONEY_COLOUR),
    line("realized", x, running(money.realized_eur), MONEY_COLOUR),
    line("expected", x, expected, MONEY_COLOUR, { dash: "dot" }),
    ...(money.idle_eur ? [line("idle", x, running(money.idle_eur), PALE_INK)] : []),
    ...(money.hindsight_eur ? [line("hindsight", x, running(money.hindsight_eur), INK, { dash: "dash" })] : []),
  ], { xaxis: dayAxis(x.length), yaxis: axis(priced("Cost so far, €")) }, openDay);
}

function causesCard(run, money) {
  const colours = [MONEY_COLOUR, FIXED_COLOURS.pv, FIXED_COLOURS.load, FIXED_COLOURS.heat, FIXED_COLOURS.grid, BATTERY_COLOURS[0]];
  const traces = Object.entries(money.causes).map(([cause, y], n) => (
    { name: `${run.labels[cause]}: ${euros(total(y))}`, x: money.days, y, type: "bar", marker: { color: colours[n] } }))
    .filter(({ y }) => y.some((eur) => Math.abs(eur) >= HALF_A_CENT));
  if (!traces.length) return card("Why realized differed from expected", quiet("It did not."));
  const unbid = money.intervals_without_bid;
  return card("Why realized differed from expected",
    chart(traces, { height: 280, barmode: "relative", xaxis: dayAxis(money.days.length), yaxis: axis(priced("Dearer than expected, €")) }, openDay),
    unbid > 0 && quiet(`${unbid} intervals had no bid from the strategy, so nothing was expected of them.`));
}

function monthsTable(money) {
  const months = [...new Set(money.days.map((day) => day.slice(0, 7)))];
  const sums = (values) => addingUp(months.map((month) => total(values.filter((_, n) => money.days[n].startsWith(month)))));
  const columns = [money.realized_eur, money.expected_eur, money.idle_eur].filter(Boolean).map(sums);
  if (money.idle_eur) columns.push(minus(columns[2], columns[0]));
  const isOpen = (month) => money.days.some((day, n) => day.startsWith(month) && money.provisional_intervals[n]);
  return table(["Month", priced("Realized, €"), priced("Expected, €"), priced("Idle, €"), priced("Saved, €")].slice(0, columns.length + 1), months.map((month, n) => [marked(month, isOpen(month)), ...columns.map((amounts) => number(amounts[n], 2))]));
}

function worstDays(run, money) {
  const gaps = minus(money.realized_eur, money.expected_eur);
  const rows = [...gaps.keys()].filter((n) => gaps[n] >= HALF_A_CENT && money.low_eur[n] !== null).sort((a, b) => gaps[b] - gaps[a]).slice(0, 5).map((n) => {
    const [cause] = Object.keys(money.causes).sort((a, b) => money.causes[b][n] - money.causes[a][n]);
    const link = el("a", { href: `#day/${money.days[n]}` }, marked(money.days[n], money.provisional_intervals[n]));
    return [link, number(money.realized_eur[n], 2), number(money.expected_eur[n], 2), money.causes[cause][n] > 0 ? run.labels[cause] : "–"];
  });
  if (!rows.length) return quiet("No whole day cost more than expected.");
  return table(["Day", priced("Realized, €"), priced("Expected, €"), "Main cause"], rows);
}

function itemsTable(run, money) {
  const items = Object.entries(money.items).filter(([, item]) => item.realized_eur || item.expected_eur);
  const columns = ["realized_eur", "expected_eur"].map((key) => addingUp(items.map(([, item]) => item[key])));
  const rows = items.map(([name], n) => [run.labels[name], ...columns.map((amounts) => number(amounts[n], 2))]);
  return table(["Item", priced("Realized, €"), priced("Expected, €")], [...rows, sumRow("Total", ...columns.map((amounts) => number(total(amounts), 2)))]);
}

function save(name, blob) {
  el("a", { href: URL.createObjectURL(blob), download: name }).click();
}

function exports(run, money) {
  const columns = Object.entries({ ...money, ...money.causes }).filter(([name, values]) => /_eur$|^provisional/.test(name) && Array.isArray(values));
  const rows = [["day", ...columns.map(([name]) => name.replace(/_eur$/, `_${run.site.currency.toLowerCase()}`))], ...money.days.map((day, n) => [day, ...columns.map(([, values]) => values[n])])];
  const days = () => save("days.csv", new Blob([`${rows.join("\n")}\n`], { type: "text/csv" }));
  const intervals = async () => save("intervals.csv", await (await ask("intervals.csv")).blob());
  return el(".row", el("button", { onclick: days }, "Days as CSV"), !isReport && el("button", { onclick: intervals }, "Intervals as CSV"));
}

async function moneyView(run) {
  const money = await load("money");
  if (!money.days.length) return [card("Money", quiet("No interval has been settled yet."))];
  const realized = total(money.realized_eur), saved = total(money.idle_eur ?? []).toFixed(2) - realized.toFixed(2);
  const assumed = total(money.provisional_intervals);
  const possible = money.hindsight_eur && total(money.idle_eur) - total(money.hindsight_eur);
  const banded = [...money.days.keys()].filter((n) => money.low_eur[n] !== null);
  const held = banded.filter((n) => money.low_eur[n] - HALF_A_CENT <= money.realized_eur[n] && money.realized_eur[n] <= money.high_eur[n] + HALF_A_CENT);
  const lacksHeat = money.heat_unserved_kwh >= 0.5;
  const use = [
    ...Object.entries(money.battery_cycles).map(([name, cycles]) => [assetLabel(run.site, name), number(cycles, 1, "full cycles")]),
    ...Object.entries(money.engine_hours).map(([name, hours]) => [assetLabel(run.site, name), `${number(hours, 1, "hours")}, ${money.engine_starts[name]} starts`]),
    ...Object.entries(money.heat_supplied_kwh ?? {}).map(([name, kwh]) => [assetLabel(run.site, name), number(kwh, 0, "kWh of heat")]),
  ];
  return [
    ...furtherWarningCards(run, money),
    el(".tiles",
      money.idle_eur && tile(marked(saved >= 0 ? "Saved against idle" : "Lost against idle", assumed), euros(Math.abs(saved)), `${money.days[0]} to ${money.days.at(-1)}`.replaceAll("-", "\u2011"), saved >= 0 ? "good" : "bad"),
      tile(marked("Realized cost", assumed), euros(realized), provisional(assumed) || "Below zero, it is income"),
      tile("Expected cost", euros(total(money.expected_eur)), banded.length > 0 && `Its band held ${held.length} of ${banded.length} days`),
      lacksHeat && money.hindsight_eur && tile("Share of the possible", "withheld", "Heat that was not made has cost nothing"),
      !lacksHeat && possible > HALF_A_CENT && tile("Share of the possible", number((100 * saved) / possible, 0, "%"), `Hindsight saves ${euros(possible)}`),
      run.site.heat && tile("Heat delivered", number(money.heat_kwh, 0, "kWh"),
        `${number(money.heat_unserved_kwh, 0, "kWh")} unserved, ${number(money.heat_dumped_kwh, 0, "kWh")} dumped`, lacksHeat ? "bad" : "figure")),
    card(marked("Cost so far", assumed), quiet("Lower is better. Idle dispatches nothing; hindsight foresees everything. Click a day to open it."), cumulativeChart(money)),
    money.imbalance && el(".pair", marketsCard(money), imbalanceCard(money.imbalance)),
    causesCard(run, money),
    el(".pair",
      card(marked("By cost item", assumed), itemsTable(run, money)),
      card("Worst days against expectation", worstDays(run, money))),
    el(".pair", card("By month", monthsTable(money), exports(run, money)), use.length > 0 && card("Use of the machines", table(["Asset", "Use"], use))),
    textCard("What the saving leaves out", money.left_out),
    ...remarkCards(run, money),
  ];
}
