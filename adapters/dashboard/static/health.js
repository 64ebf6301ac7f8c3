// What stands above every view: the mode, and whether all is well.
"use strict";

const MODES = {
  backtest: "BACKTEST", replay: "REPLAY of history", paper: "PAPER: simulated plant and bids",
  trial: "TRIAL: real meters, simulated machines and bids", shadow: "SHADOW: commands nothing",
  control: "CONTROL: real plant, paper bids", live: "LIVE: real plant, real bids",
};
const TOP_LINES = 3, ON_ITS_WAY = "it is on its way";
const modeBadge = (mode) => el(`span.mode.badge.${mode}`, MODES[mode] ?? "MODE UNKNOWN: no contact");

// Without contact, the agent may have been started again in any mode.
function showNoMode() {
  document.querySelectorAll(".badge").forEach((badge) => badge.replaceWith(modeBadge("unknown")));
  health.hidden = true;
}

// The agent's state in a word, its tone, and the sentences behind it.
function healthOf(site, now) {
  const silent = Object.keys(now.alarms).filter((key) => key.startsWith("telemetry:")).map((key) => key.slice("telemetry:".length));
  const told = (key) => {
    if (key === "starting") return "It waits for the feeds and the plant's first readings, and has sent no setpoint yet.";
    if (silent.length > 1 && key.startsWith("telemetry:")) return `No usable readings arrive from ${silent.join(", ")}.`;
    if (key === "prices" && !Object.keys(now.feed_age_s).length) return "No price is known, as the site file has no feed.";
    return sentence(inSiteTime(site, now.alarms[key]).replace(/^paused: /, "it sends "));
  };
  const problems = now.problems ?? [], lines = [...new Set([...problems, ...Object.keys(now.alarms)].map(told))];
  const blocked = Object.entries(now.setpoints).find(([, { obstacle }]) => obstacle && obstacle !== ON_ITS_WAY && now.mode !== "shadow");
  if (blocked && !problems.length) lines.unshift(`The setpoint of ${blocked[0]} is not in force, as ${blocked[1].obstacle}.`);
  if (now.days_without_a_bid?.length && !now.alarms.bid) lines.push(`No bid stands for ${now.days_without_a_bid.map(dayName).join(" and ")}, and the gate has closed.`);
  const manual = Object.keys(now.overrides).filter((name) => now.overrides[name].set_kw !== null);
  if (!now.attached) return { word: "Ledger only", tone: "muted", lines: ["No agent is attached to this page."] };
  if (now.paused) return { word: "Paused", tone: "bad", lines };
  if (blocked || problems.some((key) => key !== "starting")) return { word: "Trouble", tone: "bad", lines };
  if (problems.length) return { word: "Starting", tone: "warn", lines };
  if (manual.length) return { word: "Manual", tone: "warn", lines: [`You have set ${manual.join(" and ")} by hand.`, ...lines] };
  return lines.length ? { word: "Running, with a warning", tone: "warn", lines } : { word: "Running", tone: "good", lines: ["All is well."] };
}

function showHealth(site, now) {
  const { word, tone, lines } = healthOf(site, now), [first = "", ...others] = lines.slice(0, TOP_LINES), more = lines.length - TOP_LINES;
  const parts = [el("p", el(`strong.${tone}`, `${word}. `), first), ...others.map((text) => el("p", text)), more > 0 && el("p", el("a", { href: "#now" }, `${more} more under Now`))];
  renew(health, parts);
  Object.assign(health, { className: tone, hidden: !now.attached });
}

function agentTile(site, now) {
  const { word, tone } = healthOf(site, now);
  return tile("Agent", word.split(",")[0], now.time ? `As of ${localTime(site, now.time, DATED)}, ${site.timezone}` : "Nothing recorded yet", tone);
}

function nextOrderTile(run, now) {
  const order = now.next_order, at = (time) => localTime(run.site, time, localDay(run.site, time) === localDay(run.site, now.time) ? {} : DATED);
  if (!order) return null;
  const seconds = (Date.parse(order.time) - Date.parse(now.time)) / 1000;
  const about = `${run.markets[order.market].label} for ${dayName(order.day)}`, gate = `Its gate closes at ${localTime(run.site, order.gate)}.`;
  if (now.paused) return tile("Next order", "None while paused", `${about} is due at ${at(order.time)}. ${gate}`, "bad");
  return tile("Next order", seconds > 0 ? `in ${duration(seconds)}` : "Being made", `${about} ${seconds > 0 ? "is made" : "was due"} at ${at(order.time)}. ${gate}`);
}
