// The live page. It is drawn from its address and from what has been loaded, and from nothing else.

import { addressIn } from "./address.js";
import { $, element, show } from "./dom.js";
import { charts, keyTables } from "./figures.js";
import { concerning, incidentsOf, spansOf } from "./incidents.js";
import { loadNow, loadPast, loaded, question, rangeOf } from "./loading.js";
import { historyOf, statisticsOf, statisticsOfField } from "./series.js";
import { choice, facts, fieldChooser, groupBanner, groupTable, incidentItem } from "./tables.js";
import { clockOf, keyText, number } from "./text.js";

const HOUR = 3_600_000;
const RANGES = [["Latest", null], ["6 hours", 6 * HOUR], ["Day", 24 * HOUR], ["Week", 168 * HOUR]];
const NO_RANGE = { from: null, to: null, last: null, at: null, incident: null };

const address = addressIn("search", refresh);
const clock = clockOf(undefined);

/** Everything that the parts of the page need to know. */
function view() {
  const data = loaded.now;
  const [monitor, group] = ["monitor", "group"].map(address.get);
  const isAnswered = data.asked.monitor === monitor && data.asked.group === group;
  const [publishedAt, report] = data.reports.at(-1) ?? [];
  const range = rangeOf(address);
  const past = range && loaded.past?.asked === question(address) ? loaded.past : null;
  const own = !isAnswered ? null : group === null ? data : data.group;
  const isAllTime = !range && (address.get("span") === "all" || !data.windows.length);
  const windows = (range ? past : own)?.windows ?? [];
  const series = isAllTime ? own?.reports ?? [] : windows.map((each) => [Date.parse(each.window.start), each]);
  const incidents = concerning(incidentsOf((past ?? data).alerts), group);
  const incident = chosenIncident(incidents);
  const inFocus = (incident && series.find(([time]) => time >= incident.from) || series.at(-1))?.[1];
  const isStale = report && data.now - publishedAt > data.stale_after;
  return { data, group, isAnswered, publishedAt, report, range, past, own, isAllTime, series, incidents, incident, inFocus, isStale };
}

/** A pager's link has the time at which it paged, which is a little after the incident began. */
function chosenIncident(incidents) {
  const at = 1000 * address.get("at");
  const apart = ({ from, to }) => Math.max(from - at, at - to, 0);
  const [name, group] = ["incident", "group"].map(address.get);
  const isNamed = ({ first }) => first.rule === name && (first.group ?? null) === group;
  return incidents.filter(isNamed).sort((a, b) => apart(a) - apart(b))[0];
}

function firingOf({ data, report }) {
  const said = (row) => data.alerts.findLast((each) => each.group === row.group)?.message ?? `Group ${keyText(row.group)} is firing.`;
  return [...Object.values(report?.firing ?? {}), ...data.groups.filter((row) => row.firing).slice(0, 5).map(said)];
}

function noticesOf(shown) {
  const { data, group, isAnswered, publishedAt, report, range, past, own, isStale } = shown;
  const notices = [];
  if (report && (isStale || loaded.isUnreachable)) notices.push(`These figures are old: the last report came at ${clock.when(publishedAt)}.`);
  if (!isAnswered && loaded.isUnreachable) notices.push("What you chose cannot be shown until the worker answers.");
  if (isAnswered && !own && !range) notices.push(`There is no recent report of group ${keyText(group)}.`);
  notices.push(...firingOf(shown));
  for (const mute of report?.mutes ?? []) {
    notices.push(`${mute.group === null ? data.monitor : `Group ${keyText(mute.group)}`} is muted until ${clock.when(Date.parse(mute.end))}. It pages nobody, and learns nothing.`);
  }
  const ofOwn = [own?.reports.at(-1)?.[1], own?.windows.at(-1)].flatMap((each) => each?.problems ?? []).filter((each) => each.cause !== "too_many_groups");
  notices.push(...new Set([...report?.problems ?? [], ...ofOwn].map((each) => each.message)));
  if (range && past && !past.windows.length) notices.push("Kafka holds no window from this range.");
  return notices;
}

function factsOf({ report, own, group }) {
  if (!report) return {};
  const ofGroup = group !== null && own?.reports.at(-1)?.[1];
  const whose = group === null ? "" : ", whole monitor";
  const learnt = (ofGroup || report).learnt;
  return {
    ...ofGroup && { "Updates of this group": ofGroup.updates.toLocaleString("en") },
    [`Updates${whose}`]: report.updates.toLocaleString("en"),
    [`Late${whose}`]: number(report.late),
    [`Rejected${whose}`]: number(Object.values(report.rejected).reduce((sum, count) => sum + count, 0)),
    "Partitions covered": `${report.partitions.covered} of ${report.partitions.total}`,
    Lag: `${number(report.lag)} records`,
    ...report.since && { "All time runs from": clock.when(Date.parse(report.since)) },
    "Complete as of": report.as_of ? clock.when(Date.parse(report.as_of)) : "unknown",
    ...learnt && { "Alert has learnt": `${number(learnt.windows)} windows (${learnt.basis})` },
  };
}

function incidentList({ data, incidents, incident }) {
  const items = (incident ? [incident] : incidents.toReversed()).map((each) => {
    const changes = { ...NO_RANGE, monitor: data.monitor, span: null, value: null, group: each.first.group ?? null, incident: each.first.rule, at: Math.ceil(each.from / 1000) };
    function onclick(event) {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      address.go(changes);
    }
    return incidentItem(each, element("a", { href: address.href(changes), onclick }, clock.when(each.from)), clock);
  });
  return items.length ? items : [element("li", {}, "None in this range.")];
}

function rangeChooser({ data, range, past, inFocus }) {
  if (!data.window) return [];
  const { from, to } = range ?? { from: data.now - 150 * data.window, to: data.now };
  function move(text, shift, scale) {
    const [centre, half] = [(from + to) / 2 + shift * (to - from), Math.max(scale * (to - from) / 2, 5 * data.window)];
    return element("button", { key: text, onclick: () => address.go({ ...NO_RANGE, from: Math.round(centre - half), to: Math.round(centre + half) }) }, text);
  }
  const isChosen = (last) => last ? address.get("last") === String(last) : !range;
  const said = [range ? `${clock.when(from)} to ${clock.when(to)}${past ? "." : ": reading…"}` : ""];
  if (past?.is_thinned) said.push("Of each stretch, the most unusual window is drawn.");
  if (range && inFocus?.window) said.push(`Figures and keys are of ${clock.when(Date.parse(inFocus.window.start))}.`);
  return [element("p", {}, ...RANGES.map(([text, last]) => choice(text, isChosen(last), () => address.go({ ...NO_RANGE, last }))),
    move("Earlier", -0.5, 1), move("Later", 0.5, 1), move("Zoom in", 0, 1 / 3), move("Zoom out", 0, 3),
    element("span", { class: "interval" }, said.join(" ")))];
}

function drawFigures({ series, inFocus, incidents }) {
  const fields = Object.keys(inFocus?.fields ?? {});
  const field = fields.includes(address.get("field")) ? address.get("field") : null;
  const value = address.get("value");
  const draw = (pick) => inFocus ? charts(series, inFocus, pick, spansOf(incidents), clock) : [];
  const choose = (name, text) => address.go({ field: name, value: name === field && text === value ? null : text });
  show($("fields"), fieldChooser(fields, field, (name) => address.go({ field: name, value: null })));
  show($("keys"), inFocus ? keyTables(inFocus, { field, value }, choose) : []);
  show($("charts"), [
    ...value === null ? [] : draw((report) => historyOf(field, value, report)),
    ...draw(field === null ? statisticsOf : (report) => statisticsOfField(field, report)).filter((each) => value === null || each.key !== `${keyText(field)} ${keyText(value)}`),
  ]);
}

function drawStatus(status, isGood) {
  show($("status"), [document.createTextNode(status.replaceAll("_", " "))]);
  $("status").className = isGood ? "badge ok" : "badge";
}

function draw() {
  if (!loaded.now) return drawStatus(loaded.isUnreachable ? "worker unreachable" : "connecting", false);
  const { monitors, monitor } = loaded.now;
  const isUnknown = loaded.unknownMonitor !== null;
  show($("monitor"), monitors.map((name) => element("option", { key: name }, name)));
  $("monitor").value = isUnknown ? "" : monitor;
  $("known").hidden = isUnknown;
  if (isUnknown) {
    show($("notices"), [element("p", {}, `There is no monitor ${keyText(loaded.unknownMonitor)}. This worker has ${monitors.join(", ")}.`)]);
    return drawStatus("no such monitor", false);
  }
  const shown = view();
  const { data, group, report, isStale } = shown;
  const status = loaded.isUnreachable ? "worker unreachable" : isStale ? "stale" : report?.status ?? "waiting for a report";
  const ifOk = firingOf(shown).length ? "alert firing" : report?.muted ? "muted" : "ok";
  drawStatus(status === "ok" ? ifOk : status, status === "ok" && ifOk === "ok");
  document.body.className = loaded.isUnreachable || isStale ? "old" : "";
  $("span").disabled = !data.windows.length || Boolean(shown.range);
  $("span").value = shown.isAllTime ? "all" : "window";

  // Only a group that fires moves, so that a row is still there when it is clicked.
  const rows = data.groups.toSorted((a, b) => b.firing - a.firing || a.group.localeCompare(b.group));
  const chooseGroup = (name) => address.go({ group: name, field: null, value: null, incident: null });
  show($("notices"), noticesOf(shown).map((text) => element("p", {}, text)));
  show($("alerts"), incidentList(shown));
  show($("range"), rangeChooser(shown));
  show($("groups"), [...groupTable(rows, data.group_count, group, chooseGroup), ...groupBanner(group, () => chooseGroup(null))]);
  show($("facts"), facts(factsOf(shown)));
  drawFigures(shown);
  show($("legend"), [document.createTextNode(`Blue bands are ${number(data.confidence * 100)}% intervals, and green ones the usual ranges. Red marks an incident, and grey a muted one. Times are local, and a window's is its start.`)]);
}

async function refresh() {
  await loadNow(address);
  draw();
  loadPast(address).then(draw);
}

$("monitor").onchange = (event) => address.go({ ...NO_RANGE, monitor: event.target.value, group: null, field: null, value: null });
$("span").onchange = (event) => address.go({ span: event.target.value });
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, 2000));
}
