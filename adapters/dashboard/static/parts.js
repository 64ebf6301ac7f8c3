// Elements, numbers and data. Text only ever becomes a text node.
"use strict";

const HALF_A_CENT = 0.005;

function el(spec, ...children) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElement(tag || "div");
  node.classList.add(...classes);
  for (const child of children.flat(3)) {
    if (child?.constructor === Object) Object.assign(node, child);
    else if (child || child === 0) node.append(child);
  }
  return node;
}

// A part is replaced only when its words change, so that a click or an entry in it is not lost.
function renew(parent, parts) {
  const next = el("div", parts);
  if (next.textContent !== parent.words) {
    parent.words = next.textContent;
    parent.replaceChildren(...next.childNodes);
  }
  parent.hidden = !parent.hasChildNodes();
}

const card = (title, ...children) => el("section.card", el("h2", title), children);
const prose = (text) => el("p", text.split(/`(trader [a-z-]+|--[a-z-]+)`/).map((part, n) => (n % 2 ? el("code", part) : part)));
const textCard = (title, lines) => lines.length > 0 && card(title, lines.map(prose));
const quiet = (text) => el("p.muted", text);
// A currency's code may go on a line of its own.
const tile = (label, figure, note, tone = "figure") =>
  el(".card", el(".muted", label), el(`.figure.${tone}`, typeof figure === "string" ? figure.replace(/\u00a0([A-Z]{3})$/, " $1") : figure), el(".muted", note));

const warningCards = (warnings) => warnings.map((text) => el(".card.bad", { role: "alert" }, `Warning: ${text}`));
// The run's own stand above every tab.
const furtherWarningCards = (run, money) => warningCards(money.warnings.filter((text) => !run.warnings.includes(text)));
const sumRow = (...cells) => Object.assign(cells, { isSum: true });

function table(headings, rows, kind = "numbers") {
  const line = (tag, cells) => el(cells.isSum ? "tr.sum" : "tr", cells.map((cell) => el(tag, cell)));
  const body = el("tbody", rows.map((row) => line("td", row)));
  return el(".scroll", el(`table.${kind}`, el("thead", line("th", headings)), body));
}

function number(value, digits = 0, unit = "") {
  if (value === null || value === undefined) return "–";
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  const text = (Number(value.toFixed(digits)) + 0).toLocaleString("en", options);
  return text.replace("-", "−") + (unit && `\u00a0${unit}`);
}

// The sign of the site's currency, for a label in which € stands for it.
const priced = (label) => label.replace("€", page.run.site.currency === "EUR" ? "€" : page.run.site.currency);
const euros = (value) => number(value, 2, priced("€"));
const kw = (value) => number(value, 1, "kW");
const perMwh = (value) => number(value, 0, priced("€/MWh"));
const total = (values) => values.reduce((sum, value) => sum + (value ?? 0), 0);

// Rounded to cents so that they add up to their rounded sum.
function addingUp(values) {
  const cents = values.map((value) => Math.round(100 * value));
  const left = Math.round(100 * Number(total(values).toFixed(2))) - total(cents), way = Math.sign(left);
  const nearest = [...values.keys()].sort((a, b) => way * (cents[a] - 100 * values[a] - cents[b] + 100 * values[b]));
  for (const n of nearest.slice(0, Math.abs(left))) cents[n] += way;
  return cents.map((cent) => cent / 100);
}

const provisional = (count) => (count > 0 ? `Provisional: ${count === 1 ? "1 interval rests" : `${count} intervals rest`} on an assumed reading or price.` : "");
const marked = (text, isProvisional) => (isProvisional ? `${text} (provisional)` : text);

function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 90) return `${minutes} min`;
  return minutes < 2880 ? `${Math.floor(minutes / 60)} h ${minutes % 60} min` : `${Math.round(minutes / 1440)} days`;
}

function localTime(site, time, options = {}) {
  const parts = { timeZone: site.timezone, hour: "2-digit", minute: "2-digit", ...options };
  return new Date(time).toLocaleString("en-GB", parts);
}

const DATED = { day: "numeric", month: "short" };
// A message gives its times in UTC.
const inSiteTime = (site, text) => text.replace(/\d{4}-\d\d-\d\dT\d\d:\d\d(:[\d.]+)?(Z|\+00:00)/g, (time) => localTime(site, time, DATED));
const sentence = (text) => `${/^[a-z]+ /.test(text) && !(text.split(" ")[0] in (page.now?.readings ?? {})) ? text[0].toUpperCase() + text.slice(1) : text}.`;

// Between an instant and the value of a field for a date and time, on the site's clock.
const fieldTime = (site, time) => new Date(time).toLocaleString("sv", { timeZone: site.timezone }).replace(" ", "T").slice(0, 16);
function instantOf(site, value) {
  const wall = Date.parse(`${value}Z`), shifted = (time) => wall - (Date.parse(`${fieldTime(site, time)}Z`) - time);
  if (Number.isNaN(wall)) throw new Error("give a date and a time");
  return new Date(shifted(shifted(wall))).toISOString();
}

const localDay = (site, time) => new Date(time).toLocaleDateString("sv", { timeZone: site.timezone });
const dayName = (day) => new Date(day).toLocaleDateString("en-GB", { ...DATED, timeZone: "UTC" });
const isDay = (text) => /^\d{4}-\d\d-\d\d$/.test(text) && new Date(text).toJSON()?.startsWith(text);
const dayAfter = (day, days) => new Date(Date.parse(day) + days * 864e5).toISOString().slice(0, 10);

// A report carries its data with it. The dashboard asks the API.
const isReport = document.querySelector('script[id^="data:"]') !== null;
const embedded = (path) => JSON.parse(document.getElementById(`data:${path}`)?.textContent ?? "null");

// An action names the mode that the page shows, so that it is refused in any other.
async function ask(path, body) {
  // A header holds bytes, so a token with an en dash must go as UTF-8.
  const token = String.fromCharCode(...new TextEncoder().encode(sessionStorage.getItem("token") ?? ""));
  const reply = await fetch(`api/v1/${path}${body ? `?mode=${page.run.mode}` : ""}`, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(path === "now" ? 5000 : 120000),
    ...(body && { method: "POST", body: JSON.stringify(body) }),
  });
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => ({ error: `HTTP ${reply.status}` }));
  throw Object.assign(new Error(problem.error), { status: reply.status, home: reply.headers.get("Location") });
}

const load = async (path) => (isReport ? embedded(path) : (await ask(path)).json());

function tokenRefusal() {
  const token = sessionStorage.getItem("token"), odd = token?.match(/[^ -~]/u);
  if (!token) return "enter the token first";
  return `that token was not accepted${odd ? `; it holds the unusual character "${odd[0]}", so check how it was copied` : ""}`;
}

function tokenField() {
  const oninput = (event) => sessionStorage.setItem("token", event.target.value.replace(/\p{Cc}/gu, "").trim());
  const value = sessionStorage.getItem("token") ?? "";
  return el("label", "Token", el("input", { type: "password", id: "token", value, oninput, onchange: oninput }));
}
