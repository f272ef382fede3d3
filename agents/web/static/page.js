// The live page. Everything from the stream is put in with append(), so it is only ever text.

const MEANINGS = {
  updates: "records counted", total: "sum of all increments", moment: "sum of total^α over keys",
  rate_total: "sum of total^(1 + rate)", compounded_total: "compounded over time", distinct: "live keys",
  log_norm: "sum of ln(total)", entropy: "bits; falls in a flood", distance: "from the window before",
  log_distance: "from the window before", differing_keys: "from the window before",
};
const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM] = [340, 116, 46, 6, 98];
const $ = (id) => document.getElementById(id);
const query = new URLSearchParams(location.search);
let data = null;
let unreachable = false;

function element(tag, attributes = {}, ...children) {
  const inSvg = ["svg", "path", "rect", "line", "text"].includes(tag);
  const node = inSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function number(value, digits = 4) {
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-3)) return value.toExponential(digits - 1);
  if (Number.isInteger(value) && size < 1e5) return value.toLocaleString("en");
  return value.toLocaleString("en", { notation: size >= 1e5 ? "compact" : "standard", maximumSignificantDigits: digits });
}

function when(time) {
  const date = new Date(time);
  const today = date.toDateString() === new Date().toDateString();
  return (today ? "" : date.toLocaleDateString("sv") + " ") + date.toLocaleTimeString("en-GB");
}

function label(statistic) {
  const parameter = statistic.alpha ?? statistic.rate;
  return parameter === undefined ? statistic.name : `${statistic.name}(${parameter})`;
}

function statisticsOf(report) {
  const updates = report.status === "ok" ? report.updates : null;
  return [...report.statistics, { name: "updates", value: updates, lower: updates, upper: updates, status: report.status }];
}

/** The spans of time in which some windowed rule was firing. */
function episodes() {
  const open = new Map();
  const spans = [];
  for (const alert of data.alerts.filter((each) => each.window)) {
    if (alert.state === "firing") spans.push(open.set(alert.id, [Date.parse(alert.window.start), Infinity]).get(alert.id));
    else if (open.has(alert.id)) open.get(alert.id)[1] = Date.parse(alert.window.end);
  }
  return spans;
}

function plot(name, points) {
  const known = points.filter((point) => point.value != null);
  const svg = element("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${name} over time` });
  if (!known.length) return svg;
  const [start, end] = [points[0].time, points.at(-1).time];
  let [low, high] = [Math.min(...known.map((p) => p.lower)), Math.max(...known.map((p) => p.upper))];
  if (low === high) [low, high] = low ? [low - Math.abs(low) / 10, high + Math.abs(high) / 10] : [0, 1];
  const x = (time) => LEFT + (WIDTH - LEFT - 2) * Math.min(Math.max((time - start) / (end - start || 1), 0), 1);
  const y = (value) => BOTTOM - (BOTTOM - TOP) * (value - low) / (high - low);

  for (const [from, to] of episodes()) {
    svg.append(element("rect", { class: "episode", x: x(from), width: x(to) - x(from), y: TOP, height: BOTTOM - TOP }));
  }
  for (const value of [low, (low + high) / 2, high]) {
    svg.append(element("line", { class: "grid", x1: LEFT, x2: WIDTH, y1: y(value), y2: y(value) }));
    svg.append(element("text", { x: LEFT - 5, y: y(value) + 3, "text-anchor": "end" }, number(value, 3)));
  }
  svg.append(element("text", { x: LEFT, y: HEIGHT - 4 }, when(start)));
  svg.append(element("text", { x: WIDTH, y: HEIGHT - 4, "text-anchor": "end" }, when(end)));

  const runs = [[]]; // a withheld value leaves a gap
  for (const point of points) point.value == null ? runs.push([]) : runs.at(-1).push(point);
  for (const run of runs.filter((each) => each.length)) {
    const along = (field) => run.map((point) => `${x(point.time)},${y(point[field])}`);
    svg.append(element("path", { class: "band", d: `M${[...along("upper"), ...along("lower").reverse()].join("L")}Z` }));
    svg.append(element("path", { class: "line", d: `M${along("value").join("L")}h0` }));
  }
  return svg;
}

function charts(series) {
  const rows = series.map(([time, report]) => [time, new Map(statisticsOf(report).map((each) => [label(each), each]))]);
  return [...rows.at(-1)[1]].map(([name, latest]) => {
    let interval = latest.status.replaceAll("_", " ");
    if (latest.value != null) interval = latest.lower === latest.upper ? "exact" : `${number(latest.lower)} to ${number(latest.upper)}`;
    const caption = element("figcaption", {},
      element("b", {}, name), element("b", {}, latest.value == null ? "withheld" : number(latest.value)),
      element("span", { class: "interval" }, MEANINGS[latest.name] ?? ""), element("span", { class: "interval" }, interval));
    return element("figure", {}, caption, plot(name, rows.map(([time, found]) => ({ time, ...found.get(name) }))));
  });
}

/** Control characters, and those that reorder text, are shown by their codes. */
function keyText(key) {
  return [key].flat().join(", ").replace(/[\p{Cc}\p{Cf}]/gu, (each) => `\\u{${each.codePointAt(0).toString(16)}}`);
}

function keyTables(report) {
  const lists = [["Heaviest keys", report.top_keys, report.keys_note], ["Changed most since the window before", report.top_changes]];
  return lists.filter(([, keys, note]) => keys.length || note).map(([title, keys, note]) => element("figure", {},
    element("b", {}, title),
    element("table", {}, ...keys.map((each) => element("tr", {},
      element("td", {}, keyText(each.key)), element("td", {}, number(each.value)),
      element("td", { class: "interval" }, each.lower === each.upper ? "exact" : `${number(each.lower)} to ${number(each.upper)}`)))),
    element("p", { class: "interval" }, note ?? "")));
}

function draw() {
  const [publishedAt, report] = data?.reports.at(-1) ?? [];
  const stale = report && data.now - publishedAt > data.stale_after;
  const status = unreachable ? "worker unreachable" : stale ? "stale" : report?.status ?? "waiting for a report";
  const firing = Object.values(report?.firing ?? {});
  $("status").textContent = status === "ok" && firing.length ? "alert firing" : status.replaceAll("_", " ");
  $("status").className = status === "ok" && !firing.length ? "badge ok" : "badge";
  document.body.className = unreachable || stale ? "old" : "";
  if (!data) return;

  const notices = [...firing];
  notices.push(...new Set([...report?.problems ?? [], ...data.windows.at(-1)?.problems ?? []].map((each) => each.message)));
  if (report && (stale || unreachable)) notices.unshift(`These figures are old: the last report came at ${when(publishedAt)}.`);
  if ($("notices").textContent !== notices.join("")) $("notices").replaceChildren(...notices.map((text) => element("p", {}, text)));

  const facts = !report ? {} : {
    "Partitions covered": `${report.partitions.covered} of ${report.partitions.total}`,
    Lag: `${number(report.lag)} records`,
    "Complete as of": report.as_of ? when(report.as_of) : "unknown",
    Updates: report.updates.toLocaleString("en"),
    Late: number(report.late),
    Rejected: number(Object.values(report.rejected).reduce((sum, count) => sum + count, 0)),
  };
  $("facts").replaceChildren(...Object.entries(facts).map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value))));

  $("span").options[0].disabled = !data.windows.length;
  $("span").value = data.windows.length && query.get("span") !== "all" ? "window" : "all";
  const series = $("span").value === "all" ? data.reports : data.windows.map((each) => [Date.parse(each.window.end), each]);
  $("charts").replaceChildren(...series.length ? charts(series) : []);
  const keys = series.length ? keyTables(series.at(-1)[1]) : [];
  // Left alone while nothing changes, so that a key can be selected and copied.
  if ($("keys").textContent !== keys.map((each) => each.textContent).join("")) $("keys").replaceChildren(...keys);
  $("legend").textContent = `Bands are ${number(data.confidence * 100)}% intervals. Red marks an alert. Times are local.`;

  const alerts = data.alerts.toReversed().map((alert) => element("li", {},
    element("b", { class: alert.state }, alert.state), ` ${alert.window ? when(alert.window.end) : "all time"} · ${alert.message}`));
  $("alerts").replaceChildren(...alerts.length ? alerts : [element("li", {}, "None lately.")]);
}

async function load() {
  try {
    const response = await fetch(`page.json?${query}`, { signal: AbortSignal.timeout(5000) });
    if (response.status === 404 && query.has("monitor")) return choose("monitor", null);
    data = await response.json();
    unreachable = false;
    if (!$("monitor").length) $("monitor").append(...data.monitors.map((name) => new Option(name, name, false, name === data.monitor)));
  } catch {
    unreachable = true;
  }
  draw();
}

function choose(name, value) {
  value === null ? query.delete(name) : query.set(name, value);
  history.replaceState(null, "", `?${query}`);
  return load();
}

for (const name of ["monitor", "span"]) $(name).addEventListener("change", () => choose(name, $(name).value));
for (;;) {
  await load();
  await new Promise((resolve) => setTimeout(resolve, 2000));
}
