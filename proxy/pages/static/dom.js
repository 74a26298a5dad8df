// Building elements. Text only ever becomes text nodes, so nothing in a query is read as markup.

const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().map((child) => (child instanceof Node ? child : legible(String(child)))));
  return element;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const empty = (text) => html("p", { class: "empty" }, text);

function bar(share, kind = "") {
  const rect = (width, more) => svg("rect", { width, height: "100%", rx: 3, ...more });
  const width = `${100 * Math.min(share, 1)}%`;
  return svg("svg", { class: `bar ${kind}`, "aria-hidden": true }, rect("100%", { class: "track" }), rect(width));
}

// Calls `draw(width)` now, and again whenever the element's width changes.
function whenResized(element, draw) {
  let drawn = element.clientWidth;
  draw(drawn);
  addEventListener("resize", () => {
    if (element.clientWidth !== drawn) draw((drawn = element.clientWidth));
  });
}

function withTooltip(element, lines) {
  const tooltip = byId("tooltip");
  element.addEventListener("pointermove", (event) => {
    tooltip.replaceChildren(...lines.map((line, index) => html(index ? "div" : "b", {}, line)));
    tooltip.hidden = false;
    const rightmost = document.documentElement.clientWidth - tooltip.offsetWidth - 8;
    tooltip.style.left = `${Math.max(8, Math.min(event.clientX + 14, rightmost))}px`;
    tooltip.style.top = `${Math.max(8, event.clientY - tooltip.offsetHeight - 10)}px`;
  });
  return element;
}

// On the document, because a live chart is replaced while the pointer is on it.
document.addEventListener("pointermove", () => (byId("tooltip").hidden = true), { capture: true });
document.addEventListener("scroll", () => (byId("tooltip").hidden = true));
