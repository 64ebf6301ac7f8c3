// Why each asset does what it does in an interval, in prices and plain words.
"use strict";

const AT_REST_KW = 0.05;
const SAFE_REASONS = {
  paused: "the agent is paused", "daily loss limit": "today's cost has passed the loss limit",
  "telemetry not trusted": "the meters cannot be trusted", "not available": "it is not available",
  "no usable plan": "there is no usable plan",
};
const inWords = (reason) => (reason === "planned outage" ? "it has a planned outage"
  : reason.startsWith("safe: ") ? SAFE_REASONS[reason.slice(6)] ?? reason.slice(6) : reason);

// A setpoint's reason is its course, and then each limit that it was held to.
function readReason(reason = "") {
  const [course, ...limits] = (reason ?? "").split("; held to ");
  const held = limits.length ? ` It is held to ${[...new Set(limits)].join(" and ")}.` : "";
  if (course === "manual override") return { by: "You", text: `It is set by hand.${held}`, held };
  if (course === "planned outage") return { by: "An outage", text: `It has a planned outage.${held}`, held };
  if (course.startsWith("safe: ")) return { by: "Safe setpoint", text: `It has its safe setpoint, because ${inWords(course)}.${held}`, held };
  return { by: "The plan", held };
}

// What a further kWh at the meter is worth in an interval: the market's price, or else the tariff's.
function priceAt(site, day, n) {
  if (site.market.access) return day.price_eur_mwh?.[n] ?? day.price_forecast?.mean[n] ?? null;
  const { grid } = day.assets, power = grid.planned_kw?.[n] ?? grid.power_kw?.[n] ?? grid.forecast?.mean[n] ?? 0;
  const charges = site.batteries.some(({ name }) => day.assets[name]?.planned_kw?.[n] < -AT_REST_KW);
  return (power > AT_REST_KW || (power > -AT_REST_KW && !charges) ? day.import_eur_mwh : day.export_eur_mwh)?.[n] ?? null;
}

// The next run of intervals, or else the last, in which a battery goes this way. `days` follow each other.
function spellOf(site, days, name, n, way) {
  const cells = days.flatMap((day) => Array.from({ length: day.intervals }, (_, own) => ({ day, own, power: way * (day.assets[name].planned_kw?.[own] ?? 0) })));
  const battery = site.batteries.find((one) => one.name === name), goes = (cell) => cell?.power > 0.05 * battery.discharge_kw;
  let first = cells.findIndex((cell, index) => index > n && goes(cell));
  if (first < 0) first = cells.findLastIndex((cell, index) => index < n && goes(cell) && !goes(cells[index - 1]));
  if (first < 0) return null;
  const spell = cells.slice(first, first + [...cells.slice(first), null].findIndex((cell) => !goes(cell)));
  const prices = spell.map(({ day, own }) => priceAt(site, day, own)), { day, own } = spell[0];
  const price = prices.includes(null) ? null : total(spell.map((cell, index) => cell.power * prices[index])) / total(spell.map((cell) => cell.power));
  const time = localTime(site, Date.parse(day.start) + own * site.market.interval_minutes * 6e4);
  return { first, isNext: first > n, isPast: day.assets[name].power_kw?.[own] != null, text: `from ${time}${day === days[0] ? "" : " tomorrow"}${price === null ? "" : `, at about ${perMwh(price)}`}` };
}

function besideThePosition(day, n, power) {
  const position = day.position_kw[n], way = Math.sign(power), beyond = way * (position - (day.assets.grid.planned_kw?.[n] ?? position));
  const rate = (way > 0 ? day.long_eur_mwh : day.short_eur_mwh)?.[n];
  if (beyond > Math.abs(power) / 2) return `The site ${way > 0 ? "gives" : "takes"} ${kw(beyond)} more than it has traded${rate == null ? "" : `, which is reckoned at ${perMwh(rate)}`}.`;
  if (way * position < 0) return `This ${way > 0 ? "helps to deliver" : "takes in part of"} the ${kw(Math.abs(position))} that the site has ${way > 0 ? "sold" : "bought"}.`;
  return way > 0 ? "This covers load for which no power was bought." : "This stores power that was not sold.";
}

function whyBattery(site, days, battery, n, power) {
  const [day] = days, asset = day.assets[battery.name], price = priceAt(site, day, n), way = Math.abs(power) < AT_REST_KW ? 0 : Math.sign(power);
  const soc = asset.soc?.[n] ?? asset.planned_soc?.[n], position = day.position_kw?.[n], lines = [];
  if (price !== null) lines.push(`Power ${way < 0 ? "costs" : "is worth"} ${perMwh(price)}${day.price_eur_mwh?.[n] == null && site.market.access ? " by the forecast" : ""}.`);
  if (way && site.market.access && !isUnanswered(day) && position != null) lines.push(besideThePosition(day, n, power));
  const spells = (way ? [-way] : [1, -1]).map((other) => ({ verb: other > 0 ? "discharge" : "charge", ...spellOf(site, days, battery.name, n, other) }));
  for (const { verb, text, isNext, isPast } of spells.filter((spell) => spell.text && (spell.isNext || way > 0)).sort((a, b) => a.first - b.first)) {
    lines.push(isNext ? `It is to ${verb} ${text}.` : `Before this, it ${verb}${isPast ? "d" : "s"} ${text}.`);
  }
  if (asset.stored_eur_mwh?.[n] != null && !site.market.imbalance.keep_position) {
    lines.push(`A further MWh in store ${asset.soc?.[n] == null ? "is" : "was"} worth ${number(asset.stored_eur_mwh[n], 0, priced("€"))} later on, so charging pays below ` +
      `${perMwh(asset.charge_below_eur_mwh[n])}, and discharging above ${perMwh(asset.discharge_above_eur_mwh[n])}.`);
  } else if (!way && lines.length < 2) lines.push("The plan finds no use for it in the time ahead.");
  if (soc != null && (soc >= battery.max_soc - 0.002 || soc <= battery.min_soc + 0.002)) lines.push(`It ends the interval ${soc > battery.min_soc + 0.002 ? "full" : "empty"}.`);
  return lines.join(" ");
}

// For an engine that runs at a loss, or stands still at a gain.
function despiteThePrice(site, day, engine, n, power) {
  const asset = day.assets[engine.name], price = priceAt(site, day, n), cost = (asset.with_heat_eur_mwh ?? asset.full_load_eur_mwh)?.[n];
  if (price === null || cost == null || power > AT_REST_KW === price > cost) return "";
  const or = (...causes) => causes.filter(Boolean).join(", or "), position = day.position_kw?.[n] ?? 0;
  if (power <= AT_REST_KW) return ` It stays off all the same, as ${or("a start would not pay", engine.min_down_minutes && `it must rest for ${engine.min_down_minutes} minutes`, asset.with_heat_eur_mwh && "its heat has no room")}.`;
  return ` It runs all the same, ${or(engine.min_up_minutes && `for its least run of ${engine.min_up_minutes} minutes`, position < 0 && "to deliver what is sold", asset.with_heat_eur_mwh && "for its heat", "to spare a new start or a dearer import")}.`;
}

function whyEngine(site, day, engine, n) {
  const asset = day.assets[engine.name], gas = day.gas_eur_mwh?.[n], price = priceAt(site, day, n);
  return (price === null ? "" : `Power is worth ${perMwh(price)}.`) + (gas == null ? ""
    : ` On gas at ${perMwh(gas)}, its power costs ${perMwh(asset.full_load_eur_mwh[n])} at full load, and a start ${euros(engine.start_cost_eur)}.` +
      (asset.with_heat_eur_mwh ? ` While its heat spares a boiler, its power costs ${perMwh(asset.with_heat_eur_mwh[n])}.` : ""));
}

// For a machine at this power: its action, as a verb and its rest, and the reason for it.
function whyMachine(site, days, name, n, power) {
  const named = (machines) => machines.find((one) => one.name === name), size = kw(Math.abs(power)), moves = Math.abs(power) >= AT_REST_KW;
  const [battery, engine] = [named(site.batteries), named(site.engines)], price = priceAt(site, days[0], n);
  if (battery) return { action: moves ? [power > 0 ? "discharge" : "charge", ` at ${size}`] : ["rest", ""], text: whyBattery(site, days, battery, n, power) };
  if (engine) return { action: moves ? ["run", ` at ${size}`] : ["stay", " off"], text: whyEngine(site, days[0], engine, n) + despiteThePrice(site, days[0], engine, n, power) };
  return { action: moves ? ["draw", ` ${size}`] : ["stay", " off"], text: price === null ? "" : `Power costs ${perMwh(price)}.` };
}

function whatPowerCost(site, day, n) {
  const price = day.price_eur_mwh?.[n], paid = day.import_eur_mwh?.[n], earned = day.export_eur_mwh?.[n];
  const tariff = site.tariff ? ` Import costs ${perMwh(paid)} and export earns ${perMwh(earned)}` : "";
  if (!site.market.access) return `${tariff}.`;
  const bid = dayAheadBid(day), position = day.position_kw?.[n], known = price == null ? "" : `The day-ahead price is ${perMwh(price)}. `;
  if (isUnanswered(day)) return `${known}The bid: ${FATES[bid.status]}`;
  if (!position && bid?.status !== "cleared") return known + (bid ? `The bid: ${FATES[bid.status]}` : "No bid has been made for this day.");
  if (price == null || position == null) return "No position is known for this interval.";
  const traded = position ? `${position > 0 ? "bought" : "sold"} ${kw(Math.abs(position))}` : "traded nothing";
  const opening = Object.keys(day.markets).length ? `Day-ahead cleared at ${perMwh(price)}, and in all the site ${traded}.` : `At ${perMwh(price)} the site ${traded}.`;
  const deviation = site.market.imbalance.keep_position ? "The plan keeps that position wherever the plant can."
    : `Taking more than that is planned at ${perMwh(day.short_eur_mwh[n])}, and giving more at ${perMwh(day.long_eur_mwh[n])}.`;
  return `${opening} ${deviation}${tariff && `${tariff} on top.`}`;
}

function outageLine(day, asset, n) {
  const limit = asset.outage_kw?.[n], position = day.position_kw?.[n] ?? 0;
  if (limit == null) return "";
  const short = Math.min((day.assets.grid.planned_kw?.[n] ?? -Infinity) - position, -position);
  return `${limit ? `A planned outage leaves it ${kw(limit)}.` : "It has a planned outage."}${short > AT_REST_KW ? ` Of the sale, ${kw(short)} cannot be delivered.` : ""}`;
}

function whyAsset(site, day, name, n) {
  const asset = day.assets[name], power = asset.planned_kw?.[n] ?? asset.forecast?.mean[n], reason = readReason(asset.reason?.[n]);
  const held = asset.available_kw?.[n] - Math.abs(asset.power_kw?.[n]), lacking = asset.available_kw?.[n] - asset.heat_kw?.[n], lines = [outageLine(day, asset, n)];
  if (machinesOf(site).some((machine) => machine.name === name)) {
    const { action, text } = power != null && asset.outage_kw?.[n] !== 0 ? whyMachine(site, [day], name, n, power) : {};
    if (action) lines.push(asset.planned_kw?.[n] == null ? `It has no plan of its own. Over the bid's scenarios, its mean power is ${kw(power)}.` : `Plan: ${action.join("")}.`, text);
  } else if (name === "heat" && site.heat) lines.push(lacking > 0.15 && `It lacked ${kw(lacking)}.`);
  else if (!hasOnlyHeat(site, name) && held > 0.15) lines.push(`Held back by ${kw(held)}, for the price or a limit.`);
  if (asset.planned_heat_kw?.[n] > AT_REST_KW) lines.push(`It is to give ${kw(asset.planned_heat_kw[n])} of heat.`);
  if (hasOnlyHeat(site, name) && asset.planned_soc?.[n] != null) lines.push(`It is to end the interval ${number(100 * asset.planned_soc[n], 0, "%")} full.`);
  return [...new Set([...lines, (reason.text ?? reason.held).trim()])].filter(Boolean).join(" ");
}

function reasons({ site, demand_charges }, day, n) {
  const lines = [el("p", whatPowerCost(site, day, n))];
  for (const { period, eur_kw } of demand_charges) {
    lines.push(el("p", `Each kW added to the ${period}'s billed peak costs ${euros(eur_kw)} more, which can outweigh these prices.`));
  }
  for (const tier of site.tariff?.tiers ?? []) lines.push(el("p", `Import above ${kw(tier.above_kw)} costs ${perMwh(tier.surcharge_eur_mwh)} more.`));
  for (const name of Object.keys(day.assets)) {
    const text = whyAsset(site, day, name, n);
    if (text) lines.push(el("p", el("strong", assetLabel(site, name)), el("br"), text));
  }
  return [...lines, day.is_rough?.[n] > 0 && quiet("This far ahead the plan is rough. It becomes exact as the time comes near.")];
}
