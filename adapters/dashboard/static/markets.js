// Earnings by market, imbalance, and the orders beyond day-ahead with their reasons.
"use strict";

function marketsCard(money) {
  const earned = money.markets.map((market) => market.earned_eur), all = -total(money.realized_eur);
  const amounts = addingUp([...earned, all - total(earned)]), other = amounts.pop();
  const rows = money.markets.map((market, n) => [
    market.label, market.is_reserve ? "" : number(market.bought_mwh, 2),
    number(market.sold_mwh, 2, market.is_reserve ? "MW·h" : ""), number(amounts[n], 2),
  ]);
  if (other) rows.push(sumRow("All markets", "", "", number(total(amounts), 2)), ["All other costs", "", "", number(other, 2)]);
  const hint = "A later market often buys back what an earlier one sold, so only the energy markets' sum is their gain.";
  const headings = ["Market", "Bought, MWh", "Sold, MWh", priced("Earned, €")];
  return card("Earnings by market", table(headings, [...rows, sumRow("Total", "", "", number(all, 2))]), amounts.length > 1 && quiet(hint));
}

function imbalanceCard({ imbalance_mwh: all, planned_imbalance_mwh: planned, moved_mwh: moved, cost_at_min_spread_eur: dearer }) {
  const rows = [
    ["Planned", number(planned, 3, "MWh")], ["Not planned", number(Math.max(all - planned, 0), 3, "MWh")],
    ["Share of the energy moved", number(moved ? (100 * all) / moved : 0, 2, "%")],
    ...Object.entries(dearer).map(([spread, cost]) => [priced(`Realized cost if it lay ${spread} €/MWh or more from the price`), euros(cost)]),
  ];
  return card("Imbalance", table(["In all", number(all, 3, "MWh")], rows));
}

const marketColour = (run, name) => SERIES_COLOURS[1 + (Object.keys(run.markets).indexOf(name) % (SERIES_COLOURS.length - 1))];

// `drawn` makes the traces of one series, if it has any values.
function marketTraces(run, day, drawn) {
  const [prices, reserves] = [[], []];
  for (const [name, { volume_kw, price }] of Object.entries(day.markets)) {
    const { label, is_reserve } = run.markets[name], colour = marketColour(run, name);
    if (is_reserve) reserves.push(...drawn(label, volume_kw?.map((power) => power && -power), colour));
    else prices.push(...drawn(label, price, colour));
  }
  reserves.push(...drawn("activated", day.activated_kw, INK));
  return { prices, reserves };
}

const FATES = {
  made: "Not sent yet.", sent: "No answer yet.", doubtful: "It may or may not have arrived.", partial: "It is confirmed only in part so far.",
  missed: "It missed its gate.", rejected: "It was rejected.", cancelled: "The auction was not held.",
};
const dayAheadBid = (day) => day.bids?.find((bid) => bid.market === "da");
const isUnanswered = (day) => ["made", "sent", "doubtful"].includes(dayAheadBid(day)?.status);

// Of a whole order. A reserve's is the most that it sold in any block.
function fateOf(run, day, bid) {
  if (bid.status !== "cleared") return `${FATES[bid.status]}${bid.reason && ` ${sentence(inSiteTime(run.site, bid.reason))}`}`;
  const most = Math.max(0, ...day.orders.filter((order) => order.market === bid.market).map((order) => -order.filled_kw));
  const ways = run.markets[bid.market].is_reserve ? [most > 0 && `sold up to ${kw(most)}`]
    : ["bought", "sold"].map((way) => bid[`${way}_kwh`] > 0 && `${way} ${number(bid[`${way}_kwh`], 1, "kWh")}`);
  return sentence(ways.filter(Boolean).join(" and ") || "nothing was traded");
}

function bidRows(run, day) {
  return (day.bids ?? []).map((bid) => [run.markets[bid.market].label, localTime(run.site, bid.made_at, DATED), fateOf(run, day, bid)]);
}

function ordersTable(run, day, times) {
  const markets = [...new Set(day.orders.map((order) => order.market))].map((market) => {
    const { label, is_reserve } = run.markets[market];
    const rows = day.orders.filter((order) => order.market === market).map((order) =>
      [`${times[order.first].full} to ${times[order.first + order.intervals].full}`, whatBecameOf(order, is_reserve), order.reason]);
    return el("details", { open: is_reserve }, el("summary", `${label}, by product`), table(["Product", "Result", is_reserve ? "Offer" : "Why it was ordered"], rows, "texts"));
  });
  const rows = bidRows(run, day);
  return rows.length > 0 && el("section.card", { id: "orders" }, el("h2", "The day's orders"), table(["Market", "Made", "Result"], rows, "texts"), markets);
}

function whatBecameOf(order, isReserve) {
  if (order.status !== "cleared") return FATES[order.status];
  if (!order.filled_kw) return "Nothing was traded.";
  const price = order.price === null ? "at the index, plus the spread" : `at ${number(order.price, 2, priced(isReserve ? "€ per MW and hour" : "€/MWh"))}`;
  return `${order.filled_kw > 0 ? "Bought" : "Sold"} ${kw(Math.abs(order.filled_kw))} ${price}.`;
}

function ordersCard(run, day, n) {
  const orders = day.orders.filter((order) => order.first <= n && n < order.first + order.intervals);
  const lines = orders.map((order) => {
    const { label, is_reserve } = run.markets[order.market];
    return el("p", el("strong", label), el("br"), `${whatBecameOf(order, is_reserve)} ${is_reserve ? "Offer" : "Why it was ordered"}: ${order.reason}.`);
  });
  return Object.keys(day.markets).length > 0 && card("Other markets", lines.length ? lines : quiet("No order covers this interval."));
}
