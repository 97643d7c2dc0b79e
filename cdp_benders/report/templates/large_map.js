// Draws the part of a large map that is in view: sites as dots, and as markers once they are few.
(async () => {
  const MOST_PLANNED = 600, MOST_MARKERS = 1200, HOMES_FROM_ZOOM = 8, CELL_PIXELS = 2;
  const letters = atob(document.getElementById("packed").textContent);
  const bytes = new Uint8Array(letters.length).map((_, place) => letters.charCodeAt(place));
  const unpacked = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const { steps, sites, homes } = await new Response(unpacked).json();
  const models = [...map.querySelector("#models").children], layer = map.querySelector("#markers");
  const siteDots = [...map.querySelectorAll(".dots")], farDots = [...map.querySelectorAll(".far")];
  const isPlanned = models.map((model) => model.matches(".open, .closing, .rival"));
  const markers = new Map();

  const inView = (points, box) => {
    const left = box.x * steps, right = (box.x + box.width) * steps;
    const top = box.y * steps, bottom = (box.y + box.height) * steps;
    const found = [];
    for (let one = 0; one < points.x.length; one++) {
      const x = points.x[one], y = points.y[one];
      if (x >= left && x <= right && y >= top && y <= bottom) found.push(one);
    }
    return found;
  };

  // One dot stands for all in a small square. The squares are fixed, so that dots don't flicker in a drag.
  const thin = (points, chosen, cell) => {
    const taken = new Set();
    return chosen.filter((one) => {
      const square = Math.floor(points.x[one] / cell) * 2 ** 23 + Math.floor(points.y[one] / cell);
      return !taken.has(square) && taken.add(square);
    });
  };
  const dots = (points, chosen) => chosen.map((one) => `M${points.x[one] / steps} ${points.y[one] / steps}h0`).join("");
  const inGroup = (points, chosen, group) => chosen.filter((one) => points.groups[one] === group);

  const addMarker = (site) => {
    if (markers.has(site)) return;
    const marker = models[sites.groups[site]].cloneNode(true);
    marker.dataset.site = site;
    marker.setAttribute("transform", `translate(${sites.x[site] / steps} ${sites.y[site] / steps})`);
    marker.setAttribute("aria-label", sites.tips[site]);
    if (isPlanned[sites.groups[site]]) layer.append(marker);
    else layer.prepend(marker);
    markers.set(site, marker);
  };

  const drawSites = (box, cell) => {
    const all = inView(sites, box), planned = all.filter((site) => isPlanned[sites.groups[site]]);
    const asDots = planned.length > MOST_PLANNED;
    const shown = new Set(asDots ? [] : all.length > MOST_MARKERS ? planned : all);
    for (const [site, marker] of markers) {
      if (shown.has(site) || marker.classList.contains("chosen")) continue;
      marker.remove();
      markers.delete(site);
    }
    shown.forEach(addMarker);
    // Thinned all together, so that the type on top doesn't hide the others.
    const thinned = asDots ? thin(sites, planned, cell) : [];
    siteDots.forEach((path, look) => path.setAttribute("d", dots(sites, inGroup(sites, thinned, look))));
    map.style.setProperty("--dot", planned.length > 5000 ? 2.6 : planned.length > 2000 ? 3.5 : 4.5);
    map.classList.toggle("crowded", planned.length > 150);
  };

  const drawHomes = (box, cell, zoom) => {
    const thinned = thin(homes, inView(homes, box), 1.5 * cell), isClose = zoom >= HOMES_FROM_ZOOM;
    farDots.forEach((path, band) => path.setAttribute("d", dots(homes, inGroup(homes, thinned, band))));
    map.querySelector(".homes").setAttribute("d", isClose ? dots(homes, thinned) : "");
    map.style.setProperty("--home", thinned.length > 4000 ? 1.3 : thinned.length > 1500 ? 2.2 : 3);
    map.closest("figure").classList.toggle("close-up", isClose && homes.x.length > 0);
  };

  map.addEventListener("view", ({ detail: { box, zoom, pin } }) => {
    const cell = CELL_PIXELS * pin * steps;
    drawSites(box, cell);
    drawHomes(box, cell, zoom);
  });
  map.addEventListener("summon", ({ detail: site }) => addMarker(site));
  map.dispatchEvent(new Event("redraw"));
  map.classList.add("ready");
})();
