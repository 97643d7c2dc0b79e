// Makes the map answer to the pointer, and links each site's marker with its rows.
const map = document.getElementById("map");
if (map) {
  const frame = map.parentElement, tip = document.getElementById("tip"), scale = frame.querySelector(".scale");
  const { width, height } = map.viewBox.baseVal;
  const deepest = Number(map.dataset.deepest);
  let zoom = 1, x = width / 2, y = height / 2, dragged = null, moved = 0, pointed = null;
  document.body.classList.add("live");
  for (const title of map.querySelectorAll("title")) {
    title.parentElement.setAttribute("aria-label", title.textContent);
    title.remove();
  }

  const draw = (pixels = map.clientWidth) => {
    const w = width / zoom, h = height / zoom;
    x = Math.min(Math.max(x, w / 2), width - w / 2);
    y = Math.min(Math.max(y, h / 2), height - h / 2);
    map.setAttribute("viewBox", `${x - w / 2} ${y - h / 2} ${w} ${h}`);
    // Markers keep their size on the screen, and show their numbers once there is room.
    const pin = (pixels < 450 ? 0.8 : 1) * w / pixels;
    map.style.setProperty("--pin", pin);
    map.classList.toggle("crowded", map.dataset.spacing / pin < 17 && zoom < deepest);
    map.classList.toggle("zoomed", zoom > 1);
    scale.firstElementChild.textContent = (scale.dataset.length / zoom).toLocaleString("en", { maximumSignificantDigits: 3 });
    // A large map draws what is in view.
    map.dispatchEvent(new CustomEvent("view", { detail: { box: map.viewBox.baseVal, zoom, pin } }));
  };

  // The place under the pointer, if there is one, stays where it is.
  const zoomBy = (factor, pointer) => {
    const before = zoom;
    zoom = Math.min(Math.max(zoom * factor, 1), deepest);
    if (pointer) {
      const place = new DOMPoint(pointer.clientX, pointer.clientY).matrixTransform(map.getScreenCTM().inverse());
      x = place.x + (x - place.x) * before / zoom;
      y = place.y + (y - place.y) * before / zoom;
    }
    draw();
  };

  const point = (target) => {
    if (target === pointed) return;
    pointed = target;
    for (const lit of document.querySelectorAll(".lit")) lit.classList.remove("lit");
    const index = target?.closest("[data-site]")?.dataset.site;
    tip.hidden = !target?.closest(".site");
    if (index === undefined) return;
    for (const same of document.querySelectorAll(`[data-site="${index}"]`)) same.classList.add("lit");
    if (tip.hidden) return;
    const site = target.closest(".site"), pin = site.getBoundingClientRect(), box = frame.getBoundingClientRect();
    tip.textContent = site.getAttribute("aria-label");
    tip.style.left = `${Math.max(0, Math.min(pin.left - box.left - tip.offsetWidth / 2, box.width - tip.offsetWidth))}px`;
    const above = pin.top - box.top - tip.offsetHeight - 8;
    tip.style.top = `${above > 0 ? above : pin.bottom - box.top + 8}px`;
  };

  // A click on a row brings its marker into view, and a click on a marker its row.
  const choose = (event) => {
    const clicked = event.target.closest("[data-site]");
    if (!clicked || moved > 4 || event.target.closest("a")) return;
    map.dispatchEvent(new CustomEvent("summon", { detail: Number(clicked.dataset.site) }));
    const same = [...document.querySelectorAll(`[data-site="${clicked.dataset.site}"]`)];
    const marker = same.find((one) => map.contains(one)), rows = same.filter((one) => one !== marker);
    if (!marker) return;
    const again = marker.classList.contains("chosen");
    for (const chosen of document.querySelectorAll(".chosen")) chosen.classList.remove("chosen");
    for (const one of same) one.classList.add("chosen");
    if (clicked === marker) {
      for (const row of rows) row.dispatchEvent(new Event("reveal"));
      // A large map's rows are far below it, and most sites have none.
      if (map.closest(".large")) return;
      // A first tap only shows the site's details, which scrolling would take away.
      if (event.pointerType !== "touch" || again) rows[0]?.scrollIntoView({ block: "nearest" });
      return;
    }
    ({ e: x, f: y } = marker.transform.baseVal[0].matrix);
    if (map.classList.contains("crowded")) zoom = Math.max(zoom, 4, deepest / 16);
    map.append(marker);
    draw();
    frame.scrollIntoView({ block: "nearest" });
    pointed = null;
    point(marker);
  };

  // Each path holds the homes beyond one distance and within the next.
  document.getElementById("far")?.addEventListener("change", ({ target }) => {
    map.querySelectorAll(".far").forEach((path, band) => path.classList.toggle("off", band < target.selectedIndex));
  });
  document.addEventListener("click", choose);
  document.addEventListener("pointerdown", () => { moved = 0; });
  // Not pointerover: that also fires when the page scrolls under a pointer at rest.
  for (const kind of ["pointermove", "pointerdown"]) document.addEventListener(kind, (event) => point(event.target));
  for (const button of frame.querySelectorAll(".zoom button")) {
    button.addEventListener("click", () => zoomBy(button.dataset.by));
  }
  map.addEventListener("dblclick", (event) => zoomBy(event.shiftKey ? 1 / 4 : 4, event));
  // A pinch comes as the wheel with Ctrl. The wheel alone scrolls the page.
  map.addEventListener("wheel", (event) => {
    if (!event.ctrlKey) return;
    event.preventDefault();
    zoomBy(2 ** Math.min(Math.max(-event.deltaY / 50, -1), 1), event);
  }, { passive: false });
  map.addEventListener("redraw", () => draw());
  map.addEventListener("pointerdown", (event) => { dragged = event; });
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => { dragged = null; });
  addEventListener("pointermove", (event) => {
    if (!dragged || zoom === 1) return;
    const unit = width / zoom / map.clientWidth;
    x -= (event.clientX - dragged.clientX) * unit;
    y -= (event.clientY - dragged.clientY) * unit;
    moved += Math.hypot(event.clientX - dragged.clientX, event.clientY - dragged.clientY);
    dragged = event;
    draw();
  });
  addEventListener("resize", () => draw());
  addEventListener("beforeprint", () => { zoom = 1; draw(0.8 * width); });
  addEventListener("afterprint", () => draw());
  draw();
}
