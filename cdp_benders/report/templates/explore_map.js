// The live map. Homes, streets and sites are painted on canvas tiles, so that a country pans as smoothly as a town.

export const GAIN_COLOURS = ["#b5e2c8", "#62bd93", "#1b8a63", "#00492f"];
export const HOME_COLOURS = ["#e9e6d6", "#ddd7bc", "#d0c6a0", "#c0b283", "#ab9a66"];
const STREET_STYLES = {
  water: ["#b5d7ee", 0], streams: ["#b5d7ee", 1], rivers: ["#9ccae9", 2.5],
  paths: ["#cfcfca", 0.7], streets: ["#a9abae", 1], roads: ["#7d8188", 1.8],
};
const TILE = 512;
const MARGIN = 14;

// A layer whose tiles are painted by paint(context, frame). The frame takes places at zoom 0 to the tile's pixels.
function paintedLayer(paint, zIndex) {
  const Layer = L.GridLayer.extend({
    createTile(at) {
      const canvas = document.createElement("canvas");
      canvas.width = canvas.height = Math.round(TILE * devicePixelRatio);
      this.paintTile(canvas, at);
      return canvas;
    },
    paintTile(canvas, at) {
      const context = canvas.getContext("2d");
      context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
      context.clearRect(0, 0, TILE, TILE);
      paint(context, { scale: 2 ** at.z, left: at.x * TILE, top: at.y * TILE });
    },
  });
  const layer = new Layer({ tileSize: TILE, minZoom: -40, maxZoom: 40, zIndex, keepBuffer: 1 });
  // Painting in place avoids the flicker of redraw().
  const tiles = new Map();
  layer.on("tileloadstart", (event) => tiles.set(event.tile, event.coords));
  layer.on("tileunload", (event) => tiles.delete(event.tile));
  layer.repaint = () => tiles.forEach((at, canvas) => layer.paintTile(canvas, at));
  return layer;
}

function isOnTile(x, y) {
  return x > -MARGIN && y > -MARGIN && x < TILE + MARGIN && y < TILE + MARGIN;
}

export class PlanMap {
  // `on` has the handlers site(site), place([north, east]), drag(site, [north, east]) and view().
  constructor(ground, on) {
    const crs = ground.on_earth ? L.CRS.EPSG3857 : L.CRS.Simple;
    const zooms = ground.on_earth ? { minZoom: 1, maxZoom: 20 } : { minZoom: -25, maxZoom: 25 };
    this.map = L.map("map", { crs, ...zooms, attributionControl: false, doubleClickZoom: false });
    this.map.fitBounds(ground.bounds, { padding: [24, 24], maxZoom: ground.on_earth ? 16 : 12 });
    this.on = on;
    this.colours = new Map(ground.colours);
    this.canDrag = ground.types.length > 0;
    this.sites = [];
    this.gains = [];
    this.homes = ground.homes.map((flat) => this.projected(flat));
    this.streets = Object.entries(ground.streets).map(([name, lines]) => [name, lines.map((flat) => this.projected(flat))]);
    this.homeSpacing = this.spacingOf(ground.bounds, this.homes.reduce((sum, flat) => sum + flat.length / 2, 0));
    this.siteSpacing = this.spacingOf(ground.bounds, ground.sites.length);
    this.addBackground(ground);
    this.layer = paintedLayer((context, frame) => this.paintSites(context, frame), 3).addTo(this.map);
    this.marks = L.layerGroup().addTo(this.map);
    this.selection = L.layerGroup().addTo(this.map);
    this.hovered = null;
    this.listen();
  }

  addBackground(ground) {
    const credit = L.control.attribution({ prefix: false });
    if (ground.tiles) L.tileLayer(ground.tiles, { maxZoom: 20, maxNativeZoom: 19, zIndex: 1 }).addTo(this.map);
    if (ground.tiles) credit.addAttribution("Tiles from the server that you named").addTo(this.map);
    if (this.streets.length) credit.addAttribution("© OpenStreetMap contributors").addTo(this.map);
    if (ground.on_earth) L.control.scale({ imperial: false }).addTo(this.map);
    paintedLayer((context, frame) => this.paintGround(context, frame), 2).setOpacity(ground.tiles ? 0.5 : 0.75).addTo(this.map);
    for (const place of ground.depots) this.label(place, "⌂ Depot", "").addTo(this.map);
  }

  listen() {
    this.map.on("click", (event) => {
      const site = this.siteAt(event.latlng);
      if (site) this.on.site(site);
      else this.on.place([event.latlng.lat, event.latlng.lng]);
    });
    this.map.on("mousemove", (event) => {
      if (!this.isDragging && !event.originalEvent.buttons) this.hover(this.siteAt(event.latlng));
    });
    this.map.on("moveend", () => this.on.view());
  }

  projected(flat) {
    const points = new Float64Array(flat.length);
    for (let i = 0; i < flat.length; i += 2) {
      const point = this.map.project([flat[i], flat[i + 1]], 0);
      points[i] = point.x;
      points[i + 1] = point.y;
    }
    return points;
  }

  // About how far apart so many points lie at zoom 0, which sets the size of their dots.
  spacingOf(bounds, count) {
    const [west, south, east, north] = this.projected(bounds.flat());
    return Math.max(east - west, south - north) / Math.sqrt(4 * Math.max(count, 1));
  }

  paintGround(context, { scale, left, top }) {
    const side = Math.min(Math.max(1.3 * this.homeSpacing * scale, 1.5), 11);
    this.homes.forEach((points, shade) => {
      context.fillStyle = HOME_COLOURS[shade];
      for (let i = 0; i < points.length; i += 2) {
        const x = points[i] * scale - left;
        const y = points[i + 1] * scale - top;
        if (isOnTile(x, y)) context.fillRect(x - side / 2, y - side / 2, side, side);
      }
    });
    for (const [name, lines] of this.streets) {
      const [colour, width] = STREET_STYLES[name];
      context.beginPath();
      for (const points of lines) {
        context.moveTo(points[0] * scale - left, points[1] * scale - top);
        for (let i = 2; i < points.length; i += 2) context.lineTo(points[i] * scale - left, points[i + 1] * scale - top);
      }
      context.fillStyle = context.strokeStyle = colour;
      context.lineWidth = width;
      if (width) context.stroke();
      else context.fill("evenodd");
    }
  }

  paintSites(context, { scale, left, top }) {
    for (const { point, shade } of this.gains) {
      context.fillStyle = `${GAIN_COLOURS[shade]}b0`;
      context.fillRect(point[0] * scale - left - 8, point[1] * scale - top - 8, 16, 16);
    }
    const radius = Math.min(Math.max(0.35 * this.siteSpacing * scale, 1.2), 8);
    for (const isOpen of [false, true]) {
      for (const site of this.sites) {
        const x = site.point[0] * scale - left;
        const y = site.point[1] * scale - top;
        if (site.isOpen === isOpen && isOnTile(x, y)) this.paintSite(context, site, x, y, radius);
      }
    }
  }

  paintSite(context, site, x, y, radius) {
    context.fillStyle = site.isOpen ? this.colours.get(site.type) : site.isRival ? "#1b2430" : "#fff";
    if (radius < 2.5 && !site.isPinned) {
      if (site.isOpen) context.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
      return;
    }
    const small = 0.65 * radius;
    context.beginPath();
    if (site.isRival) {
      context.moveTo(x, y - radius);
      context.lineTo(x + radius, y + small);
      context.lineTo(x - radius, y + small);
    } else if (site.isRuledOut) {
      context.moveTo(x - radius, y - radius);
      context.lineTo(x + radius, y + radius);
      context.moveTo(x + radius, y - radius);
      context.lineTo(x - radius, y + radius);
    } else if (site.isPinned) {
      context.rect(x - radius - 2, y - radius - 2, 2 * radius + 4, 2 * radius + 4);
    } else {
      context.arc(x, y, site.isOpen ? radius : small, 0, 2 * Math.PI);
    }
    context.fill();
    context.strokeStyle = site.isPinned || site.isRuledOut ? "#111" : site.isOpen || site.isRival ? "#fff" : "#566170";
    context.lineWidth = site.isPinned || site.isRuledOut ? 2 : 1;
    context.stroke();
  }

  siteAt(latlng) {
    const at = this.map.project(latlng, 0);
    const pixel = 2 ** -this.map.getZoom();
    let least = (matchMedia("(pointer: coarse)").matches ? 18 : 9) * pixel;
    let found = null;
    for (const site of this.sites) {
      if (site.isRival || Math.abs(site.point[0] - at.x) > least + pixel) continue;
      // Of two at one address, the open one is meant.
      const distance = Math.hypot(site.point[0] - at.x, site.point[1] - at.y) - site.isOpen * pixel;
      if (distance < least) [least, found] = [distance, site];
    }
    return found;
  }

  // The ring around a site, by which an open one is dragged.
  handle(site, className) {
    const icon = L.divIcon({ className: `handle ${className}`, iconSize: [26, 26] });
    const marker = L.marker(site.place, { icon, draggable: site.isOpen && this.canDrag, keyboard: false, title: site.label });
    marker.on("click", () => this.on.site(site));
    marker.on("dragstart", () => (this.isDragging = true));
    marker.on("dragend", () => {
      this.isDragging = false;
      const { lat, lng } = marker.getLatLng();
      marker.setLatLng(site.place);
      this.on.drag(site, [lat, lng]);
    });
    return marker;
  }

  hover(site) {
    if (site === this.hovered?.site) return;
    this.hovered?.marker.remove();
    this.hovered = site && { site, marker: this.handle(site, "").addTo(this.map) };
  }

  label(place, text, className) {
    const html = document.createElement("span");
    html.textContent = text;
    const icon = L.divIcon({ html, className: `mark ${className}`, iconSize: null, iconAnchor: [-5, 18] });
    return L.marker(place, { icon, interactive: false, keyboard: false });
  }

  // Each mark has a site, a text and a class.
  show(sites, marks) {
    for (const site of sites) site.point ??= this.projected(site.place);
    this.sites = sites;
    this.hover(null);
    this.layer.repaint();
    this.marks.clearLayers();
    for (const [site, text, className] of marks) this.label(site.place, text, className).addTo(this.marks);
  }

  showGains(places) {
    this.gains = places.map(({ place, shade }) => ({ point: this.projected(place), shade }));
    this.layer.repaint();
  }

  // A site with the zones that use it, or a bare place, or nothing.
  select(site, zones = []) {
    this.selection.clearLayers();
    if (!site) return;
    for (const { place } of zones.filter((zone) => zone.place)) {
      L.polyline([site.place, place], { color: "#111", weight: 1.5, dashArray: "4 4", interactive: false }).addTo(this.selection);
    }
    this.handle(site, "chosen").addTo(this.selection);
  }

  goTo(site) {
    const roomy = Math.log2(40 / this.siteSpacing);
    this.map.setView(site.place, Math.max(this.map.getZoom(), Math.min(roomy, this.map.getMaxZoom() - 3)));
  }

  get view() {
    const bounds = this.map.getBounds();
    return [bounds.getSouth(), bounds.getWest(), bounds.getNorth(), bounds.getEast()];
  }

  get centre() {
    const { lat, lng } = this.map.getCenter();
    return [lat, lng];
  }
}
