// Line and column charts over evenly spaced positions, drawn at the size at which they are shown.
//
// A chart is described by:
//   title    what it shows, for screen readers
//   labels   one for each position
//   series   [{name, values, kind}]; kind is a CSS class, and a value may be null
//   format   from a value to its text
//   columns  true for columns instead of lines
//   dots     false to leave out the dot at each value
//   limit    {value, name} of a horizontal line
//   chosen   {index, name} of a position to mark
//   floor    where the axis begins, unless a value is lower; by default 0
//   least    the least span of the axis, so that noise does not fill it
//   every    to label only every so many positions, counted from the last

const HEIGHT = 210;
const MARGIN = { top: 20, right: 8, bottom: 26 };
const CHARACTER_WIDTH = 7.5;

const widthOf = (texts) => CHARACTER_WIDTH * Math.max(...texts.map((text) => text.length));

function ticksFor({ series, limit, floor = 0, least = 1 }) {
  const values = [...series.flatMap((each) => each.values), limit?.value].filter(Number.isFinite);
  const low = Math.min(floor, ...values);
  const high = Math.max(low + least, ...values);
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = [1, 2, 5, 10].map((digit) => digit * power).find((step) => (high - low) / step <= 5);
  const first = Math.floor(low / step + 1e-9);
  const last = Math.ceil(high / step - 1e-9);
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

function frameFor(chart, width) {
  const ticks = ticksFor(chart);
  const left = 12 + widthOf(ticks.map(chart.format));
  const [right, bottom] = [width - MARGIN.right, HEIGHT - MARGIN.bottom];
  const band = Math.max(right - left, 1) / chart.labels.length;
  return {
    ticks, left, right, bottom, band,
    x: (index) => left + (index + 0.5) * band,
    y: (value) => bottom - ((value - ticks[0]) / (ticks.at(-1) - ticks[0])) * (bottom - MARGIN.top),
  };
}

const caption = (x, y, anchor, text, kind = "") => svg("text", { x, y, "text-anchor": anchor, class: kind }, text);

const level = (frame, value, kind) =>
  svg("line", { class: kind, x1: frame.left, x2: frame.right, y1: frame.y(value), y2: frame.y(value) });

function axes({ labels, format, every }, frame) {
  const stride = every ?? Math.ceil((widthOf(labels) + 8) / frame.band);
  const isLabelled = (index) => (every ? labels.length - 1 - index : index) % stride === 0;
  const inside = (x, label) => Math.min(x, frame.right + MARGIN.right - widthOf([label]) / 2);
  return [
    ...frame.ticks.map((tick) => level(frame, tick, "grid")),
    ...frame.ticks.map((tick) => caption(frame.left - 8, frame.y(tick) + 4, "end", format(tick))),
    ...labels.flatMap((label, index) =>
      isLabelled(index) ? caption(inside(frame.x(index), label), HEIGHT - 7, "middle", label) : []),
  ];
}

const band = (frame, index, kind) =>
  svg("rect", { class: kind, x: frame.x(index) - frame.band / 2, y: 0, width: frame.band, height: frame.bottom, rx: 4 });

function marks({ limit, chosen }, frame) {
  const found = [];
  if (chosen) {
    found.push(band(frame, chosen.index, "chosen"), caption(frame.x(chosen.index), 13, "middle", chosen.name, "strong"));
  }
  if (limit) {
    found.push(level(frame, limit.value, "limit"));
    found.push(caption(frame.left + 4, frame.y(limit.value) - 5, "start", limit.name, "limit-name"));
  }
  return found;
}

function line({ values, kind = "" }, frame, dots) {
  const points = values.flatMap((value, index) => (value === null ? [] : [[frame.x(index), frame.y(value)]]));
  const shown = dots ? points : points.slice(-1);
  return svg("g", { class: `series ${kind}` },
    svg("polyline", { points: points.join(" ") }),
    shown.map(([cx, cy]) => svg("circle", { cx, cy, r: 3.5 })));
}

function columns({ values, kind = "" }, frame) {
  const width = 0.72 * frame.band;
  return svg("g", { class: `series ${kind}` }, values.map((value, index) => {
    const y = frame.y(value);
    return svg("rect", { x: frame.x(index) - width / 2, y, width, height: frame.bottom - y, rx: 2 });
  }));
}

function tooltips({ labels, series, format }, frame) {
  return labels.flatMap((label, index) => {
    const known = series.filter((each) => each.values[index] !== null);
    const lines = known.map((each) => `${each.name}: ${format(each.values[index])}`);
    return lines.length ? withTooltip(band(frame, index, "target"), [label, ...lines]) : [];
  });
}

const legend = (series) =>
  html("div", { class: "legend" }, series.map(({ name, kind = "" }) => html("span", { class: kind }, name)));

function drawChart(element, chart) {
  const width = element.clientWidth;
  const frame = frameFor(chart, width);
  const drawn = chart.series.map((each) => (chart.columns ? columns(each, frame) : line(each, frame, chart.dots ?? true)));
  const picture = svg("svg", { class: "chart", viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": chart.title },
    marks(chart, frame), axes(chart, frame), drawn, tooltips(chart, frame));
  element.replaceChildren(picture, ...(chart.series.length > 1 ? [legend(chart.series)] : []));
}
