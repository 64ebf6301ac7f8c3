// One day on one time axis, and the reason for any interval of it.
"use strict";

const chosenInterval = new Map();

// The axis counts intervals, so a day of 23 or 25 hours needs no special case.
function intervalTimes(site, day) {
  const step = site.market.interval_minutes * 6e4;
  const zone = day.intervals * step === 864e5 ? {} : { timeZoneName: "short" };
  return Array.from({ length: day.intervals + 1 }, (_, n) => {
    const time = Date.parse(day.start) + n * step;
    return { short: localTime(site, time), full: localTime(site, time, zone) };
  });
}

const hasValues = (trace) => trace.y.some((value) => value !== null);

// Each run of intervals in which an asset has the same outage.
const outageSpans = (day) => Object.entries(day.assets).flatMap(([name, { outage_kw: limits = [] }]) =>
  [...limits.keys()].filter((n) => limits[n] !== null && limits[n] !== limits[n - 1]).map((first) => {
    const length = [...limits.slice(first), null].findIndex((limit) => limit !== limits[first]);
    return { first, end: first + length, text: `${name} ${limits[first] ? `up to ${kw(limits[first])}` : "out"}` };
  }));

function dayPanels(run, day) {
  const { site } = run;
  const x = [...Array(day.intervals).keys()], shape = "hvh";
  const drawn = (name, y, colour, more) => (y ? [line(name, x, y, colour, { shape, ...more })] : []);
  const range = (forecast, colour) => (forecast ? band("", x, forecast.low, forecast.high, colour, { shape }) : []);
  const dashed = { dash: "dot" }, { grid, ...others } = day.assets;
  const planned = (name, { planned_kw, forecast }, colour) => [
    ...drawn(`${name} planned`, planned_kw, colour, dashed),
    ...drawn(`${name} expected`, forecast?.mean.map((mean, n) => (planned_kw?.[n] == null ? mean : null)), colour, { dash: "dash", opacity: 0.5 }),
  ].filter(hasValues);
  const [ambient, machines, charge, heat] = [[], [], [], []];
  for (const [name, asset] of Object.entries(others)) {
    const colour = colourOf(site, name);
    const isMachine = machinesOf(site).some((machine) => machine.name === name);
    const level = (label, socs, more) => drawn(label, socs?.map((soc) => soc && 100 * soc), colour, { shape: "linear", x: x.map((n) => n + 0.49), ...more });
    if (isMachine || hasOnlyHeat(site, name)) charge.push(...level(name, asset.soc), ...level(`${name} planned`, asset.planned_soc, dashed));
    if (name === "heat" && site.heat) {
      heat.unshift(...range(asset.forecast, colour), ...drawn("demand", asset.available_kw, colour), ...drawn("demand forecast", asset.forecast?.mean, colour, dashed));
    } else heat.push(...drawn(name, asset.heat_kw, colour), ...drawn(`${name} planned`, asset.planned_heat_kw, colour, dashed));
    if (hasOnlyHeat(site, name)) continue;
    if (isMachine) {
      machines.push(...drawn(name, asset.power_kw, colour), ...planned(name, asset, colour));
    } else {
      const actual = name === "ev" || site.deadline_loads.some((load) => load.name === name) ? asset.power_kw?.map((power) => power && -power) : asset.power_kw;
      ambient.push(...range(asset.forecast, colour), ...drawn(name, actual, colour));
      ambient.push(...drawn(`${name} forecast`, asset.forecast?.mean, colour, dashed));
    }
  }
  const prices = [
    ...range(day.price_forecast, MONEY_COLOUR), ...drawn("price", day.price_eur_mwh, MONEY_COLOUR),
    ...drawn("forecast", day.price_forecast?.mean, MONEY_COLOUR, dashed),
    ...drawn("import rate", day.import_eur_mwh, INK), ...drawn("export rate", day.export_eur_mwh, PALE_INK),
  ];
  const further = marketTraces(run, day, drawn);
  const meter = drawn("grid", grid.power_kw, FIXED_COLOURS.grid), imbalance = [];
  if (site.market.access) {
    meter.push(...drawn(isUnanswered(day) ? "position, until the answer" : "position", day.position_kw, INK, dashed));
    const meant = x.map((n) => (grid.planned_kw?.[n] == null ? null : grid.planned_kw[n] - day.position_kw?.[n]));
    if (day.imbalance_kw) imbalance.push({ name: "imbalance", x, y: day.imbalance_kw, type: "bar", marker: { color: FIXED_COLOURS.grid } });
    imbalance.push(...drawn("foreseen", grid.planned_kw && meant, INK, dashed));
  } else meter.push(...planned("grid", grid, FIXED_COLOURS.grid));
  return [
    [priced("Price, €/MWh"), prices], [priced("Intraday, €/MWh"), further.prices], ["Reserve, kW", further.reserves], ["Site, kW", ambient], ["Supply, kW", machines],
    ["Heat, kW", heat], ["Charge, %", charge],
    ["Import, kW", meter], ["Imbalance, kW", imbalance],
  ].filter(([, traces]) => traces.some(hasValues));
}

// Where on the chart the clocks change, if they do, and which way.
function clockChange(site, times) {
  const minutes = times.slice(0, -1).map(({ short }) => 60 * short.slice(0, 2) + Number(short.slice(3)));
  const jumps = minutes.map((minute, n) => (n ? minute - minutes[n - 1] - site.market.interval_minutes : 0));
  const n = jumps.findIndex(Boolean);
  return n > 0 && { x: n - 0.5, text: `Clocks go ${jumps[n] > 0 ? "forward" : "back"}` };
}

function dayChart(site, day, times, panels, choose) {
  const isNarrow = innerWidth < 700, plot = 104, change = clockChange(site, times);
  // Above each panel stand the last one's times, and its own legend, of which a phone takes two entries a line.
  const gaps = panels.map(([, own]) => (isNarrow ? 44 + 19 * Math.ceil(own.filter((trace) => trace.name).length / 2) : own.filter((trace) => trace.name).length > 5 ? 77 : 58));
  const ticks = [...times.keys()].filter((n) => times[n].short.endsWith(":00") && times[n].short.slice(0, 2) % (isNarrow ? 6 : 3) === 0);
  const height = panels.length * plot + total(gaps), layout = { height: height + 50, bargap: 0.1, margin: { l: 56, r: 18, t: 0, b: 50 } };
  const traces = panels.flatMap(([title, own], index) => {
    const id = index ? index + 1 : "", top = 1 - (index * plot + total(gaps.slice(0, index + 1))) / height;
    layout[`xaxis${id}`] = axis(index === panels.length - 1 ? `Time in ${site.timezone}` : "", {
      tickvals: ticks.map((n) => n - 0.5), ticktext: ticks.map((n) => times[n].short), zeroline: false, automargin: false,
      range: [-0.5, day.intervals - 0.5], anchor: `y${id}`, hoverformat: "d", labelalias: { ...times.map((time) => time.full) },
    });
    layout[`yaxis${id}`] = axis(title, { domain: [Math.max(0, top - plot / height), top], hoverformat: ",.1f", nticks: 5, anchor: `x${id}` });
    layout[`legend${id}`] = { orientation: "h", x: 0, y: top, yanchor: "bottom", traceorder: "normal", font: { size: 11 } };
    return own.map((trace) => ({ showlegend: true, ...trace, xaxis: `x${id}`, yaxis: `y${id}`, legend: `legend${id}` }));
  });
  layout.shapes = choose ? [marker(chosenInterval.get(day.day))] : [];
  layout.annotations = [];
  if (change) {
    layout.shapes.push({ type: "line", yref: "paper", x0: change.x, x1: change.x, y0: 0, y1: 1, line: { color: INK, dash: "dash", width: 1 } });
    layout.annotations.push({ ...change, yref: "paper", y: 1, xanchor: "left", yanchor: "top", showarrow: false });
  }
  outageSpans(day).forEach(({ first, end, text }, n) => {
    layout.shapes.push({ ...marker(first), x1: end - 0.5, fillcolor: "#c22f2f1c", layer: "below" });
    const isLate = first > 0.8 * day.intervals, font = { color: themed("bad") };
    layout.annotations.push({ text: plain(text), font, x: (isLate ? end : first) - 0.5, yref: "paper", y: 1 - (14 * (n % 3)) / height, xanchor: isLate ? "right" : "left", yanchor: "top", showarrow: false });
  });
  return chart(traces, layout, choose && ((x) => choose(Math.round(x))));
}

const marker = (n) => ({ type: "rect", yref: "paper", x0: n - 0.5, x1: n + 0.5, y0: 0, y1: 1, fillcolor: "#8a94a640", line: { width: 0 } });

function bidCurve(run, day, n) {
  const { site } = run;
  const curve = day.curves[Math.floor((n * day.curves.length) / day.intervals)], price = day.price_eur_mwh?.[n];
  if (!curve) return quiet(site.market.access ? "No bid was made for this interval." : "This site does not bid.");
  const [prices, volumes] = curve, marks = [...prices.slice(1), price ?? day.price_forecast?.mean[n] ?? 0];
  const x = [Math.min(...marks) - 30, ...prices.slice(1), Math.max(...marks) + 30];
  const traces = [line("bid", x, [...volumes, volumes.at(-1)], INK, { shape: "hv" })];
  const later = total(Object.entries(day.markets).map(([name, market]) => (run.markets[name].is_reserve ? 0 : market.volume_kw?.[n])));
  if (price != null && day.position_kw?.[n] != null && !isUnanswered(day)) traces.push({ name: "cleared", x: [price], y: [day.position_kw[n] - later], mode: "markers", marker: { size: 11, color: MONEY_COLOUR } });
  return chart(traces, { height: 240, hovermode: "closest", xaxis: axis(priced("Price, €/MWh")), yaxis: axis("Purchase, kW") });
}

function intervalTable(site, day, times) {
  const columns = Object.entries(day.assets).flatMap(([name, asset]) => [
    ...(hasOnlyHeat(site, name) ? [] : [[`${name}, kW`, asset.power_kw]]),
    ...(asset.heat_kw ? [[name === "heat" ? "heat, kW" : `${name} heat, kW`, asset.heat_kw]] : []),
  ]);
  const rows = times.slice(0, -1).map((time, n) => [
    marked(time.full, day.provisional[n]), number(day.price_eur_mwh?.[n], 2), number(day.position_kw?.[n], 1),
    ...columns.map(([, values]) => number(values?.[n], 1)), number(day.expected_eur?.[n], 2), number(day.realized_eur?.[n], 2),
  ]);
  const headings = ["From", priced("Price, €/MWh"), "Position, kW", ...columns.map(([heading]) => heading), priced("Expected, €"), priced("Realized, €")];
  return el("details.card", { open: intervalTable.isOpen, ontoggle: (event) => (intervalTable.isOpen = event.target.open) },
    el("summary", `All ${day.intervals} intervals`), table(headings, rows));
}

function dayPicker(run, date, today) {
  const go = (to) => () => (location.hash = `day/${to}`), last = today ? dayAfter(today, 1) : run.last_day;
  // Each digit that is typed changes the date, so typing waits for Enter or for leaving the field.
  let isTyped = false;
  const take = ({ target }) => target.value && target.value !== date && go(target.value)();
  const onkeydown = (event) => (event.key === "Enter" ? take(event) : (isTyped = true));
  const entering = { onkeydown, onblur: (event) => isTyped && take(event), onpointerdown: () => { isTyped = false; }, onchange: (event) => isTyped || take(event) };
  return el(".row",
    el("button", { onclick: go(dayAfter(date, -1)), disabled: date <= run.first_day, ariaLabel: "Day before" }, "‹"),
    el("input", { type: "date", value: date, min: run.first_day, max: last, ariaLabel: "Day", ...entering }),
    el("button", { onclick: go(dayAfter(date, 1)), disabled: date >= last, ariaLabel: "Day after" }, "›"),
    today && [el("button", { onclick: go(today) }, "Today"), el("button", { onclick: go(last) }, "Tomorrow")]);
}

async function dayView(run, date, now) {
  const { site } = run, today = now && localDay(site, now);
  if (date && !isDay(date)) return [dayPicker(run, today ?? run.last_day, today), card("No such day", quiet(`${date} is not a date. Choose one above.`))];
  date ||= today ?? run.last_day;
  const day = await load(`days/${date}`), picker = dayPicker(run, date, today), panels = day ? dayPanels(run, day) : [];
  if (!panels.length) return [picker, card(date, quiet(today ? "Nothing is known of this day yet. Its forecast appears with its bid." : `Nothing is known of this day. Choose one from ${run.first_day} to ${run.last_day}.`))];
  const times = intervalTimes(site, day), detail = el(".stack", { id: "interval" });
  const present = Math.floor((Date.parse(now) - Date.parse(day.start)) / 6e4 / site.market.interval_minutes);
  if (!chosenInterval.has(date)) chosenInterval.set(date, date === today ? present : Math.floor(day.intervals * 0.8));
  const picked = el("select", { ariaLabel: "Interval", id: "pick", onchange: (event) => choose(Number(event.target.value)) },
    times.slice(0, -1).map((time, n) => el("option", { value: n, selected: n === chosenInterval.get(date) }, time.full)));
  const explain = (n) => [
    card(`Why, from ${times[n].full} to ${times[n + 1].full}`, reasons(run, day, n)), ordersCard(run, day, n),
    card("Bid curve", bidCurve(run, day, n)),
  ].filter(Boolean);
  const timeline = dayChart(site, day, times, panels, choose);
  function choose(n) {
    chosenInterval.set(date, (picked.value = n));
    Plotly.relayout(timeline, { "shapes[0].x0": marker(n).x0, "shapes[0].x1": marker(n).x1 });
    show(detail, explain(n));
  }
  detail.append(...explain(chosenInterval.get(date)));
  picker.append(picked);
  const sums = [["Expected", day.expected_eur], ["Realized", day.realized_eur]]
    .filter(([, values]) => values).map(([label, values]) => `${label} cost ${euros(total(values))}.`).join(" ");
  const title = new Date(date).toLocaleDateString("en-GB", { dateStyle: "full", timeZone: "UTC" });
  const hint = quiet(`${sums} ${provisional(total(day.provisional))} Bands run from 10% to 90%. Click an interval for its reason.`);
  return [picker, el(".split", card(title, hint, timeline), detail), ordersTable(run, day, times), intervalTable(site, day, times)];
}
