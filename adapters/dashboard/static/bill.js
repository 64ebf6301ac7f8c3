// The bill as a supplier would give it, with and without the machines, and whether they pay.
"use strict";

const sumOf = (bills, key) => total(bills.map((bill) => bill[key]));
const monthName = (day) => new Date(day).toLocaleDateString("en-GB", { month: "long", year: "numeric", timeZone: "UTC" });

// What the comparison is between. It is the battery alone only if nothing else was controlled.
function billSides(site, money) {
  if (!site.batteries.length || machinesOf(site).length > site.batteries.length || money.holding_back_eur >= HALF_A_CENT) {
    return { own: "As it ran", idle: "At rest", who: "Controlling the site", against: "with all of it at rest" };
  }
  const what = site.batteries.length > 1 ? "batteries" : "battery";
  return { own: `With the ${what}`, idle: "Without", who: `The ${what}`, against: `without the ${what}` };
}

function amountCell(line, side) {
  const [quantity, rate, cost] = ["quantity", "rate", "cost_eur"].map((key) => line[side + key]);
  const digits = line.unit.startsWith("kWh") ? 1 : Math.abs(quantity) > 2 ? 2 : 3;
  const price = rate === null ? "" : ` at\u00a0${number(rate, Math.abs(rate) < 1 ? 5 : 2, line.name.startsWith("VAT") ? "" : priced("€"))}`;
  return [number(cost, 2), quantity ? el(".muted", `${number(quantity, digits)} ${line.unit}${price}`) : ""];
}

function billCard(sides, bill) {
  const row = (line) => [line.name, amountCell(line, ""), amountCell(line, "idle_")];
  const billed = bill.lines.filter((line) => line.billed), others = bill.lines.filter((line) => !line.billed);
  const rows = [...billed.map(row), sumRow("Electricity bill", number(bill.bill_eur, 2), number(bill.idle_bill_eur, 2))];
  if (others.length) rows.push(...others.map(row), sumRow("Total with the site's own costs", number(bill.cost_eur, 2), number(bill.idle_cost_eur, 2)));
  const peaks = bill.billed_peaks.map((peak) => `${peak.charge}, ${peak.period}: the billed peak is ${kw(peak.billed_kw)}, against ${kw(peak.idle_billed_kw)} ${sides.against}.` +
    (peak.set_by === "meter" ? "" : ` It is set by the ${peak.set_by}.`));
  const isOther = !peaks.length || Math.abs(bill.billed_peaks[0].billed_kw - bill.peak_kw) > 0.05;
  if (isOther) peaks.push(`These days' own peak was ${kw(bill.peak_kw)}, against ${kw(bill.idle_peak_kw)} ${sides.against}.`);
  return card(marked(`${monthName(bill.from)}: ${bill.from} to ${bill.to}`, bill.provisional_intervals),
    table(["Line", priced(`${sides.own}, €`), priced(`${sides.idle}, €`)], rows), peaks.map((text) => el("p", text)));
}

function monthsCard(run, sides, bills) {
  const hasPeaks = run.demand_charges.length > 0;
  const cells = (own) => [sumOf(own, "bill_eur"), sumOf(own, "idle_bill_eur"), sumOf(own, "idle_bill_eur") - sumOf(own, "bill_eur")].map((eur) => number(eur, 2));
  const peaks = (bill) => (hasPeaks ? [bill.billed_peaks.map((peak) => el("", number(peak.billed_kw, 1), el(".muted", `${number(peak.idle_billed_kw, 1)} without`)))] : []);
  const rows = bills.map((bill) => [bill.from.slice(0, 7), ...cells([bill]), ...peaks(bill)]);
  const headings = ["Month", ...[sides.own, sides.idle, "Saved on the bill"].map((text) => priced(`${text}, €`)), ...(hasPeaks ? ["Billed peak, kW"] : [])];
  return card("The electricity bill by month", table(headings, [...rows, sumRow("Total", ...cells(bills), ...(hasPeaks ? [""] : []))]));
}

function billHeadline(run, sides, { bills, holding_back_eur: held }) {
  const [own, idle] = ["bill_eur", "idle_bill_eur"].map((key) => sumOf(bills, key));
  const saved = sumOf(bills, "idle_cost_eur") - sumOf(bills, "cost_eur");
  const was = own < 0 ? `came to an income of ${euros(-own)}` : `was ${euros(own)}`;
  const would = idle < 0 ? `an income of ${euros(-idle)}` : euros(idle);
  const costs = run.site.batteries.length === machinesOf(run.site).length && !run.site.heat ? "wear" : "fuel, wear and other own costs";
  const after = Math.abs(idle - own - saved) > HALF_A_CENT ? ` after ${costs}` : "";
  return `From ${bills[0].from} to ${bills.at(-1).to}, the electricity bill ${was}, against ${would} ${sides.against}. ` +
    `${sides.who} ${saved >= 0 ? "saved" : "lost"} ${euros(Math.abs(saved))}${after}.` +
    (held >= HALF_A_CENT && run.site.batteries.length ? ` About ${euros(held)} of that came from not feeding in at negative prices, which needs no battery.` : "");
}

const remarkCards = (run, money) => [textCard("Notes", [...money.cautions, ...money.notes]), textCard("Assumptions", run.assumptions)];

async function billView(run) {
  const money = await load("money"), { bills, purchase } = money, sides = billSides(run.site, money);
  if (!bills.length) return [card("Bill", quiet("No interval has been settled yet."))];
  return [
    ...furtherWarningCards(run, money),
    el(".card", el(".headline", billHeadline(run, sides, money)), [provisional(total(money.provisional_intervals)), ...money.part_periods].filter(Boolean).map((text) => el("p", text))),
    purchase && card("Is it worth buying?", purchase.sentence && el("p", el("strong", purchase.sentence)), prose(purchase.grounds)),
    textCard("What the saving leaves out", money.left_out),
    bills.length > 1 && monthsCard(run, sides, bills),
    el(".pair", bills.map((bill) => billCard(sides, bill))),
    ...remarkCards(run, { ...money, cautions: money.cautions.filter((text) => !money.part_periods.includes(text)) }),
  ];
}
