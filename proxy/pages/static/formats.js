// Figures and users' text as people read them. formats.py does the same for the templates.

const SIZES = [["TB", 1e12], ["GB", 1e9], ["MB", 1e6], ["kB", 1e3]];
const DURATIONS = [["days", 864e5, 2], ["h", 36e5, 2], ["min", 6e4, 2], ["s", 1e3, 1]];
const CONTROLS = /[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;

function legible(text) {
  return text.replace(CONTROLS, (control) => {
    const code = control.charCodeAt(0).toString(16);
    return code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, "0")}`;
  });
}

const count = (number) => Math.round(number).toLocaleString("en-US");
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const rounded = (number) => (number >= 99.95 ? count(number) : String(Number(number.toFixed(1))));
const ratio = (number) => number.toFixed(2);

function percent(share) {
  const value = 100 * share;
  const isClose = (value !== 0 && Math.abs(value) < 9.95) || (value >= 99.5 && value < 100);
  return `${value.toFixed(isClose ? 1 : 0)}%`;
}

function duration(ms) {
  const [unit, factor] = DURATIONS.find(([, factor, least]) => ms >= least * factor) ?? ["ms", 1];
  return `${rounded(ms / factor)} ${unit}`;
}

function size(bytes) {
  const [unit, factor] = SIZES.find(([, factor]) => bytes >= factor) ?? ["B", 1];
  return `${rounded(bytes / factor)} ${unit}`;
}
