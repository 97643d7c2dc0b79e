// Draws the part of a large map that is in view: sites as dots, and as markers once they are few.
(async () => {
  const MOST_PLANNED = 600, MOST_MARKERS = 1200, MOST_HOMES = 20000, HOMES_FROM_ZOOM = 3, CELL_PIXELS = 1.5;
  const letters = atob(document.getElementById("packed").textContent);
  const bytes = new Uint8Array(letters.length).map((_, place) => letters.charCodeAt(place));
  const unpacked = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const { steps, sites, homes } = await new Response(unpacked).json();
  const models = [...map.querySelector("#models").children], layer = map.querySelector("#markers");
  const siteDots = [...map.querySelectorAll(".dots")], farDots = [...map.querySelectorAll(".far")];
  const isPlanned = models.map((model) => model.matches(".open, .closing, .rival"));
  const figure = map.closest("figure"), markers = new Map();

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
  // The more dots, the smaller, so that they cover about the same share of the map.
  const dotSize = (count, pixels, least, most) => Math.min(Math.max(pixels / Math.sqrt(count) / 4, least), most);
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

  const drawSites = ({ box, pin }) => {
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
    const thinned = asDots ? thin(sites, planned, CELL_PIXELS * pin * steps) : [];
    siteDots.forEach((path, look) => path.setAttribute("d", dots(sites, inGroup(sites, thinned, look))));
    map.style.setProperty("--dot", dotSize(planned.length, box.width / pin, 2, 5));
    map.classList.toggle("crowded", planned.length > 150);
  };

  // From afar, homes would hide the sites, and the cells of demand stand for them.
  const drawHomes = ({ box, pin, zoom }) => {
    const all = inView(homes, box), isClose = zoom >= HOMES_FROM_ZOOM, areTooMany = !isClose && all.length > MOST_HOMES;
    const thinned = areTooMany ? [] : thin(homes, all, 2 * CELL_PIXELS * pin * steps);
    farDots.forEach((path, band) => path.setAttribute("d", dots(homes, inGroup(homes, thinned, band))));
    map.querySelector(".homes").setAttribute("d", isClose ? dots(homes, thinned) : "");
    map.style.setProperty("--home", dotSize(3 * all.length, box.width / pin, 1, 3));
    figure.classList.toggle("close-up", isClose && homes.x.length > 0);
    figure.classList.toggle("from-afar", areTooMany);
  };

  map.addEventListener("view", ({ detail: view }) => {
    drawSites(view);
    drawHomes(view);
  });
  map.addEventListener("summon", ({ detail: site }) => addMarker(site));
  map.dispatchEvent(new Event("redraw"));
  map.classList.add("ready");
})();
