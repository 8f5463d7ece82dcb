// The top and the foot of the page, and the start of it all.

const KINDS = {
  inverter: ({ assets, results }) => `${plural(assets, "inverter")}, ${plural(results, "sample")}`,
  pmu: ({ assets, results }) => `${plural(assets, "PMU")}, ${plural(results, "second")} of data`,
  iv: ({ assets, results }) => `${plural(results, "I-V curve")} of ${plural(assets, "asset")}`,
  thermal: ({ results }) => plural(results, "thermal image"),
};
const MOST_SITES_LISTED = 50;

function scope() {
  const names = sites.size > 3 ? plural(sites.size, "site") : [...sites.keys()].join(", ");
  if (!report.span) return names;
  const [first, last] = report.span.map((time) => local(time, report.sites[0]));
  const from = Math.floor(first / DAY) < Math.floor(last / DAY) ? `${date(first)} to ` : "";
  return `${names} · ${from}${date(last, true)}`;
}

function headline(urgent) {
  if (urgent.length) return `${plural(urgent.length, "fault")} need${urgent.length === 1 ? "s" : ""} attention`;
  if (report.incidents.length) return "Nothing needs attention now";
  return report.span ? "No faults found" : "Nothing was checked";
}

function lead(urgent) {
  const first = urgent[0] ?? [...report.incidents].sort(ORDERS.costly)[0];
  if (!first) return report.span ? "The data listed below raised no alert." : "The run gave no results.";
  const name = html("button", { type: "button", class: "link", onclick: () => reveal(first) }, first.place);
  const start = moment(local(first.start, sites.get(first.site)));
  const cost = first.lost_kwh > 0 ? `, ${energy(first.lost_kwh)} lost` : "";
  const what = titleOf(first).toLowerCase();
  const where = sites.size > 1 ? ` at ${first.site}` : "";
  if (urgent.length) return ["Start with ", name, `${where}: ${what} since ${start}${cost}.`];
  return ["The main incident was on ", name, `${where}: ${what} on ${start}${cost}.`];
}

function keyFigures(urgent) {
  const lost = lostIn(report.incidents);
  const critical = urgent.filter(({ severity }) => severity === "critical").length;
  const assets = sum(report.sites.flatMap((site) => Object.values(site.checked).map((kind) => kind.assets)));
  return [
    critical && term("critical now", html("span", { class: "alarm" }, number(critical))),
    lost > 0 && term("lost in all", energy(lost)),
    term(report.incidents.length === 1 ? "incident" : "incidents", number(report.incidents.length)),
    term(assets === 1 ? "asset" : "assets", number(assets)),
    report.rejected && term("rejected", html("a", { href: "#rejected" }, number(report.rejected))),
  ];
}

function checkedRow(site) {
  const lines = Object.entries(KINDS).filter(([kind]) => site.checked[kind]).map(([kind, describe]) => {
    const counts = Object.entries(site.checked[kind].diagnoses).sort((a, b) => b[1] - a[1]);
    const verdicts = counts.map(([name, count]) => `${number(count)} ${spoken(name)}`).join(", ");
    return html("div", {}, describe(site.checked[kind]), verdicts && html("span", { class: "muted" }, `: ${verdicts}`));
  });
  return html("tr", {}, html("th", {}, site.name), html("td", {}, lines));
}

function drawInput() {
  const left = sites.size - MOST_SITES_LISTED;
  find("#checked").hidden = !sites.size;
  fill(
    find("#checked tbody"),
    report.sites.slice(0, MOST_SITES_LISTED).map(checkedRow),
    left > 0 && html("tr", {}, html("th"), html("td", {}, `and ${plural(left, "more site")}`)),
  );
  find("#rejected").hidden = !report.rejected;
  fill(find("#rejected h2"), `${plural(report.rejected, "record")} rejected`);
  const reasonRow = ({ count, reason, source }) =>
    html("tr", {}, html("th", {}, number(count)), html("td", {}, reason, html("div", { class: "muted" }, source && `first in ${source}`)));
  fill(find("#rejected tbody"), report.reasons.map(reasonRow));
}

function switchTheme() {
  const root = document.documentElement;
  const now = root.style.colorScheme || (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
  root.style.colorScheme = now === "dark" ? "light" : "dark";
}

// Only a new width calls for it: on a phone the height changes with every scroll.
function redrawOnResize() {
  let width = innerWidth;
  addEventListener("resize", () => {
    if (innerWidth === width) return;
    width = innerWidth;
    drawFleet();
    if (report.incidents.length) applyFilters();
  });
}

function start() {
  const urgent = report.incidents.filter((incident) => incident.end === null && incident.severity !== "info");
  document.title = `${headline(urgent)} · pvsentry`;
  fill(find("#scope"), scope());
  fill(find("#headline"), headline(urgent));
  fill(find("#lead"), lead(urgent));
  fill(find("#figures"), keyFigures(urgent));
  fill(find("#footer"), `pvsentry ${report.version}. Lost energy is an estimate: expected minus measured output.`);
  find("#theme").addEventListener("click", switchTheme);
  drawInput();
  drawFleet();
  if (report.incidents.length) setUpIncidents();
  redrawOnResize();
}

start();
