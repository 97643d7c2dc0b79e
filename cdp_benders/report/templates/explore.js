// The page of `explore`. It shows what the server says, and works out no figure itself.

import { GAIN_COLOURS, HOME_COLOURS, PlanMap } from "./explore_map.js";

const MOST_ROWS = 100;
const MOST_MARKS = 80;
const HINT = "Choose a site to see its figures, and to change it.";
const MAP_HINT = "Click a site to change it, or drag it elsewhere. Click an empty place to add one.";
const find = (selector) => document.querySelector(selector);

let ground, map, plan, studySites;
let sites = new Map();
let revision = -1;
let working = "";
let isWaiting = false;
let isLost = false;
let chosen = null;
let gainsTimer;
// Answers may come late, so each kind of question is numbered and only the last one counts.
const latest = { site: 0, gains: 0 };

// Text goes in as text, never as markup.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const button = (text, onclick, className = "") => element("button", { type: "button", onclick, className }, text);
const row = (cells) => element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
const table = (rows) => element("table", {}, element("tbody", {}, ...rows.map(row)));
const siteLink = (site) => button(site.label, () => choose(site, { goesThere: true }), "link");

function say(text, isError = false) {
  find("#message").textContent = text;
  find("#bar").classList.toggle("error", isError);
}

async function ask(action, message = {}) {
  const gone = "The server does not answer. If it has stopped, run the command again, and it will offer your edits.";
  const response = await fetch(action, { method: "POST", body: JSON.stringify({ revision, ...message }) }).catch(() => null);
  const answer = await response?.json().catch(() => ({ error: "The server failed. Its terminal says why." }));
  if (!response?.ok) throw new Error(answer?.error ?? gone);
  return answer;
}

async function change(action, message) {
  if (isWaiting) return false;
  isWaiting = true;
  say("Working…");
  showControls();
  try {
    take(await ask(action, message));
    return true;
  } catch (error) {
    await ask("status").then(take, () => {});
    say(error.message, true);
    return false;
  } finally {
    isWaiting = false;
    showControls();
  }
}

const edit = (kind, site, more = {}) => change("edit", { edit: { kind, site: site.id, ...more } });

// An edit that opens another site, which is then the chosen one.
async function editAndFollow(kind, site, more) {
  const before = new Set(plan.open);
  if (!(await edit(kind, site, more))) return;
  choose(sites.get(plan.open.find((id) => !before.has(id)) ?? site.id));
}

function take(status) {
  if (status.revision < revision) return;
  const wasWorking = working;
  working = status.working;
  if (status.plan && status.revision !== revision) {
    revision = status.revision;
    plan = status.plan;
    if (plan.open) showPlan();
    if (!working) showNotice();
  } else if (plan && (wasWorking || isWaiting) && !working) {
    showNotice();
  }
  if (working) say(`${working}…`);
  showControls();
}

function showNotice() {
  say(plan.notice || (map && ground.types.length ? MAP_HINT : HINT), plan.notice.startsWith("The run failed"));
}

// Polling also keeps a second tab up to date.
async function poll() {
  try {
    if (!isWaiting) take(await ask("status"));
    if (isLost && plan) showNotice();
    isLost = false;
  } catch (error) {
    isLost = true;
    say(error.message, true);
  }
  setTimeout(poll, working ? 150 : 1000);
}

function showControls() {
  const isFree = Boolean(plan?.open) && !working && !isWaiting && !plan.proposal;
  find("#undo").disabled = !isFree || plan.cursor === 0;
  find("#redo").disabled = !isFree || plan.cursor === plan.history.length - 1;
  for (const id of ["#improve", "#save", "#add-at-centre"]) find(id).disabled = !isFree;
  find("#stop").hidden = !working;
  document.body.classList.toggle("working", Boolean(working) || isWaiting);
}

function asSite([id, name, type, isRival, ...place]) {
  return { id, label: name || id, type, isRival, place, words: `${name} ${id}`.toLowerCase() };
}

function showPlan() {
  const all = [...studySites, ...plan.added.map(asSite)];
  const [open, pinned, ruledOut] = [plan.open, plan.pinned, plan.ruled_out].map((ids) => new Set(ids));
  for (const site of all) {
    site.isOpen = open.has(site.id);
    site.isPinned = pinned.has(site.id);
    site.isRuledOut = ruledOut.has(site.id);
  }
  sites = new Map(all.map((site) => [site.id, site]));
  find("#figures tbody").replaceChildren(...plan.figures.map(row));
  find("#last-heading").textContent = plan.proposal ? "Proposed" : "Last edit";
  fill("#breaches", "ul", plan.breaches.map((text) => element("li", {}, text)));
  const arrow = (one) => `${one.gains ? "▲" : "▼"} ${one.parcels}`;
  fill("#neighbours", "tbody", plan.neighbours.map((one) => row([siteLink(sites.get(one.site)), arrow(one)])));
  fill("#changes", "ol", plan.history.map((text, step) => element("li", { className: step > plan.cursor ? "undone" : "" }, text)));
  const proposed = plan.proposal?.changes ?? [];
  fill("#proposal", "ul", proposed.map(([id, words]) => element("li", {}, siteLink(sites.get(id)), `: ${words}`)));
  find("#proof").textContent = plan.proposal?.proof ?? "";
  find("#earlier").hidden = !plan.earlier;
  find("#earlier-count").textContent = plan.earlier ?? "";
  map?.show(all, [
    ...plan.neighbours.map((one) => [sites.get(one.site), arrow(one), one.gains ? "gains" : "loses"]),
    ...proposed.slice(0, MOST_MARKS).map(([id, words]) => [sites.get(id), words.split(" ")[0], words === "close" ? "loses" : "gains"]),
  ]);
  showTable();
  choose(plan.proposal ? null : sites.get(chosen?.id), { keepsFocus: true });
  showGainsSoon();
}

function fill(section, list, items) {
  find(section).hidden = !items.length;
  find(`${section} ${list}`).replaceChildren(...items);
}

function stateOf(site) {
  return site.isPinned ? "pinned" : site.isOpen ? "open" : site.isRuledOut ? "ruled out" : "left out";
}

function showTable() {
  const wanted = find("#search").value.trim().toLowerCase();
  const matches = [...sites.values()].filter((site) => !site.isRival && site.words.includes(wanted));
  const listed = [...matches.filter((site) => site.isOpen), ...matches.filter((site) => !site.isOpen)];
  find("#sites tbody").replaceChildren(...listed.slice(0, MOST_ROWS).map((site) => row([siteLink(site), site.type, stateOf(site)])));
  find("#more").textContent = listed.length > MOST_ROWS ? "Search to find the others." : listed.length ? "" : "No site has that name.";
}

function showPanel(children, keepsFocus) {
  const panel = find("#chosen");
  const hadFocus = panel.contains(document.activeElement);
  panel.hidden = !children.length;
  panel.replaceChildren(...children);
  if (children.length && (hadFocus || !keepsFocus)) panel.focus({ preventScroll: keepsFocus });
}

async function choose(site, { goesThere = false, keepsFocus = false } = {}) {
  const number = ++latest.site;
  chosen = site ?? null;
  map?.select(site);
  if (!site) return showPanel([]);
  if (goesThere) map?.goTo(site);
  if (!keepsFocus) showPanel([element("h2", {}, site.label), element("p", {}, "Working…")], true);
  try {
    const details = await ask("site", { site: site.id });
    if (number !== latest.site) return;
    map?.select(site, details.zones);
    showPanel(sitePanel(site, details), keepsFocus);
  } catch (error) {
    say(error.message, true);
  }
}

function sitePanel(site, details) {
  const parts = [element("h2", {}, `${site.label} (${stateOf(site)})`)];
  if (!plan.proposal) parts.push(element("p", { className: "buttons" }, ...siteControls(site, details)));
  parts.push(table(details.facts));
  if (details.zones.length) {
    parts.push(element("h2", {}, "Where its parcels come from"), table(details.zones.map((one) => [one.zone, one.parcels])));
  }
  if (site.isOpen && !details.must_stay && !plan.proposal) {
    const place = element("div", { id: "replacements" });
    place.append(element("p", {}, button("Find replacements", () => showReplacements(site, place))));
    parts.push(place);
  }
  return parts;
}

function siteControls(site, details) {
  if (details.may_not_open) return ["The study rules it out."];
  const controls = [];
  if (!details.must_stay) controls.push(button(site.isOpen ? "Close" : "Open", () => edit(site.isOpen ? "close" : "open", site), "main"));
  controls.push(button(site.isPinned ? "Unpin" : "Pin", () => edit(site.isPinned ? "unpin" : "pin", site)));
  if (details.must_stay) controls.push("The study says that it must stay.");
  else controls.push(button(site.isRuledOut ? "Allow" : "Rule out", () => edit(site.isRuledOut ? "allow" : "rule_out", site)));
  if (site.isOpen && !details.must_stay && map && ground.types.length) {
    controls.push(button("Move to the centre", () => editAndFollow("move", site, { place: map.centre })));
  }
  if (site.isOpen) {
    const options = details.sizes.map((text, level) => element("option", { value: level, selected: level === details.level }, text));
    const onchange = (event) => edit("resize", site, { level: Number(event.target.value) });
    controls.push(element("label", {}, "Size ", element("select", { id: "size", onchange, disabled: options.length < 2 }, ...options)));
  }
  return controls;
}

async function showReplacements(site, place) {
  place.replaceChildren(element("p", {}, "Working…"));
  try {
    const rows = (await ask("replacements", { site: site.id })).map((one) => [
      one.label + (one.breaks ? " (breaks a rule or a minimum)" : ""),
      one.distance,
      one.change,
      button("Replace", () => editAndFollow("replace", site, { other: one.site })),
    ]);
    const heading = element("h2", {}, "Replacements, with their distance and the change in the saving");
    place.replaceChildren(heading, rows.length ? table(rows) : "No other site may open.");
  } catch (error) {
    place.replaceChildren(error.message);
  }
}

function offerNewSite(place) {
  if (!ground.types.length || !plan?.open || plan.proposal) return choose(null);
  latest.site++;
  chosen = null;
  map.select({ place, label: "A new site" });
  const name = element("input", { id: "new-name", placeholder: "Its name, if any", ariaLabel: "The new site's name" });
  const add = (type) => button(`Add ${type || "a site"}`, () => editAndFollow("add", { id: name.value }, { place, type }), "main");
  const controls = [name, ...ground.types.map(add), button("Cancel", () => choose(null))];
  showPanel([element("h2", {}, "A new site here"), element("p", { className: "buttons" }, ...controls)], false);
}

function showGainsSoon() {
  clearTimeout(gainsTimer);
  latest.gains++;
  if (!map || !plan?.open) return;
  const isWanted = find("#show-gains").checked;
  find("#gain-words").textContent = isWanted ? "Working…" : "";
  if (isWanted) gainsTimer = setTimeout(showGains, 400);
  else if (map.gains.length) map.showGains([]);
}

let gainsUnderWay = Promise.resolve();

// One question at a time, since each may take the server a while.
function showGains() {
  const number = latest.gains;
  gainsUnderWay = gainsUnderWay.then(async () => {
    if (number !== latest.gains) return;
    const found = await ask("gains", { view: map.view, type: find("#gain-type").value }).catch((error) => ({ places: [], words: error.message }));
    if (number !== latest.gains) return;
    map.showGains(found.places);
    find("#gain-words").textContent = found.words;
  });
}

function showLegend() {
  const key = (sign, colour, text) => {
    const icon = element("i", {}, sign);
    icon.style.color = colour;
    return element("span", {}, icon, text);
  };
  find("#legend").append(
    ...ground.colours.slice(0, 5).map(([type, colour]) => key("●", colour, type || "Open")),
    key("○", "#566170", "Left out"),
    key("■", "#111", "Pinned"),
    key("✕", "#111", "Ruled out"),
    ...(studySites.some((site) => site.isRival) ? [key("▲", "#1b2430", "Rival")] : []),
    key("■", HOME_COLOURS[3], "Homes: darker has more parcels"),
    key("■", GAIN_COLOURS[2], "A new site: darker gains more"),
  );
}

function listen() {
  for (const action of ["undo", "redo", "accept", "reject", "restore", "discard"]) find(`#${action}`).onclick = () => change(action);
  find("#stop").onclick = () => ask("stop").catch((error) => say(error.message, true));
  find("#improving").onsubmit = (event) => {
    event.preventDefault();
    const view = map && find("#scope").value === "view" ? map.view : null;
    change("improve", { view, seconds: Number(find("#seconds").value) });
  };
  find("#saving").onsubmit = (event) => {
    event.preventDefault();
    change("save", { name: find("#name").value.trim() });
  };
  find("#search").oninput = showTable;
  find("#show-gains").onchange = find("#gain-type").onchange = showGainsSoon;
  find("#add-at-centre").onclick = () => offerNewSite(map.centre);
  document.onkeydown = (event) => {
    if (event.key === "Escape") choose(null);
    const key = event.key.toLowerCase();
    if (!(event.ctrlKey || event.metaKey) || event.target.matches("input") || !["y", "z"].includes(key)) return;
    event.preventDefault();
    find(key === "y" || event.shiftKey ? "#redo" : "#undo").click();
  };
}

async function begin() {
  ground = await ask("ground");
  studySites = ground.sites.map(asSite);
  document.body.classList.toggle("no-map", !ground.bounds);
  find("#gain-type").append(...ground.types.map((type) => element("option", { value: type }, type)));
  find("#gain-type").hidden = ground.types.length < 2;
  find("#add-at-centre").hidden = !ground.types.length;
  // A large study needs longer to find anything.
  find("#seconds").selectedIndex = studySites.length > 10000 ? 2 : studySites.length > 1500 ? 1 : 0;
  if (ground.bounds) {
    showLegend();
    const drag = (site, place) => editAndFollow("move", site, { place });
    map = new PlanMap(ground, { site: (site) => site.id && choose(site), place: offerNewSite, drag, view: showGainsSoon });
    new ResizeObserver(() => map.map.invalidateSize({ pan: false, debounceMoveend: true })).observe(find("#map"));
  }
  listen();
  poll();
}

begin().catch((error) => say(error.message, true));
