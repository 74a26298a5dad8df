// Puts the states of a chain on a grid, so that none can overlap. The main route runs along the middle,
// and turns when it reaches an edge. Every other state takes the free cell nearest to its neighbours.

const CELL = { width: 92, height: 92 };
const IMPROVEMENTS = 4;

function layOut({ states, edges, route }, width) {
  const fitting = Math.max(3, Math.floor(width / CELL.width));
  const columns = Math.min(fitting, Math.max(route.length, Math.ceil(Math.sqrt(2.5 * states.length)), 3));
  const cells = routeCells(route, columns, states.length);
  const ties = tiesOf(states, edges);
  const others = states.filter((state) => !cells.has(state.id));
  const free = freeCells(cells, columns, others.length);

  for (let round = 0; round < IMPROVEMENTS; round++) {
    for (const { id } of others) {
      if (cells.has(id)) free.push(cells.get(id));
      const strains = free.map((cell) => strain(cell, ties.get(id), cells));
      cells.set(id, ...free.splice(strains.indexOf(Math.min(...strains)), 1));
    }
  }

  const rows = [...new Set([...cells.values()].map((cell) => cell.row))].sort((a, b) => a - b);
  const place = ({ column, row }) => ({
    x: ((column + 0.5) * width) / columns,
    y: (rows.indexOf(row) + 0.5) * CELL.height + 6,
  });
  return { places: new Map([...cells].map(([id, cell]) => [id, place(cell)])), height: rows.length * CELL.height + 12 };
}

// A short route is stretched over the width. One that turns leaves rows free between its runs.
function routeCells(route, columns, stateCount) {
  const runs = Math.ceil(route.length / columns);
  const spacing = Math.max(1, Math.min(3, Math.floor(stateCount / columns / runs)));
  const stretch = runs === 1 ? (columns - 1) / Math.max(route.length - 1, 1) : 1;
  return new Map(route.map((id, index) => {
    const [run, along] = [Math.floor(index / columns), Math.round((index % columns) * stretch)];
    return [id, { column: run % 2 ? columns - 1 - along : along, row: run * spacing }];
  }));
}

// The route's own rows are kept clear, since its line runs through them.
function freeCells(cells, columns, wanted) {
  const taken = new Set([...cells.values()].map((cell) => cell.row));
  const middle = Math.max(0, ...taken) / 2;
  const rows = Array.from({ length: 4 * wanted + 1 }, (_, index) => index - wanted)
    .filter((row) => !taken.has(row))
    .sort((a, b) => Math.abs(a - middle) - Math.abs(b - middle) || b - a)
    .slice(0, Math.max(2, Math.ceil((1.15 * wanted) / columns)));
  return rows.flatMap((row) => Array.from({ length: columns }, (_, column) => ({ column, row })));
}

function tiesOf(states, edges) {
  const ties = new Map(states.map((state) => [state.id, []]));
  for (const { source, target, probability } of edges.filter((edge) => edge.source !== edge.target)) {
    ties.get(source).push({ other: target, strength: probability, side: -1 });
    ties.get(target).push({ other: source, strength: probability, side: 1 });
  }
  return ties;
}

// How far a cell is from where its neighbours would have it: next to them, and to the right of its sources.
function strain(cell, ties, cells) {
  let total = 0.001 * Math.abs(cell.row);
  for (const { other, strength, side } of ties) {
    const there = cells.get(other);
    if (there) total += strength * Math.hypot(cell.column - there.column - side / 2, cell.row - there.row) ** 1.5;
  }
  return total;
}
